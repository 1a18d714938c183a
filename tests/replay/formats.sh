#!/bin/sh
# One workload gives the same counts as a server's log, as a table and as JSON lines.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"
requires iconv
cp "$source_dir"/tests/samples/logs/* .

# reads FILE [OPTION...]: by entries, and by bytes.
reads() {
    prints 'lru,2,8,2' run --csv "$@" 2
    grep -qF 'first key: /a?x=1' log || fail "$*: $(cat log)"
    prints 'lru,1700,8,2' run --csv --bytes "$@" 1700
    prints 'lru,1730,8,5' run --csv --bytes "$@" 1730
}

reads server.log
sed 's/ "-" .*//' server.log >common.log
sed 's/^/[2001:db8::1]:443 /; s/ +0000\]/& "example.org"/; s/$/ 0.003 "-"/' server.log >extra.log
{ printf '\000\000\n' && cat server.log && head -n 1 server.log | sed 's/"GET[^"]*"/"-"/'; } >stray.log
reads common.log
reads extra.log
reads stray.log
grep -qF '2 without a request); the first of those is line 1' log || fail "the count: $(cat log)"
sed 's/ 200 [0-9]*/ 304 -/' server.log >empty-bodies.log
refuses --size run --bytes empty-bodies.log
prints 'lru,2,8,0' run --csv --key client server.log 2
prints 'lru,2,8,0' run --csv --key line server.log 2

reads table.csv
grep -qF 'size:      column 3 (bytes)' log || fail "the columns: $(cat log)"
with() { sed "s/c,d/c:d/; s/\"1,200\"/$2/; s/,/$1/g" table.csv; }
with '\t' 1200.0 >tabs.tsv
with ' ' 1.20E+03 >spaces.txt
{ printf 'Requests, by key\n\n' && with ';' 1.200 | sed 's/$/;/' && echo ';;;;'; } | iconv -f UTF-8 -t UTF-16 >sheet.csv
sed 's/,60$/,"two ""quoted""\nlines"/' table.csv >lines.csv
{ head -n 4 table.csv && head -n 1 table.csv && tail -n +5 table.csv; } >joined.csv
sed '1s/.*/Time, Request URI ,"Size (bytes)",id/' table.csv >names.csv
{ echo 'Report,by,page,today' && cat table.csv; } >titled.csv
for table in titled.csv tabs.tsv spaces.txt sheet.csv lines.csv joined.csv names.csv; do
    reads $table
done

sed '1s/.*/when,what,how much,ttl/' table.csv >unknown.csv
tail -n +2 table.csv >headless.csv
sed '1s/time/path/' table.csv >two-keys.csv
{ printf 'Export of key accounts\n\n' && cat unknown.csv; } >titled-unknown.csv
for table in titled-unknown.csv unknown.csv headless.csv two-keys.csv; do
    refuses --key run $table
    grep -q 'column 2.*/a?x=1' log || fail "the columns are not shown: $(cat log)"
    prints 'lru,2,8,2' run --csv --key 2 $table 2
    prints 'lru,1730,8,5' run --csv --key=2 --size=3 $table 1730
done
prints 'lru,1730,8,5' run --csv --key WHAT --size 'How Much' unknown.csv 1730
refuses --size run --key 2 --bytes headless.csv
refuses "'5' is not one of its columns" run --key 5 table.csv
printf 'key,ttl\na,60\n' >no-size.csv
refuses --size run --bytes no-size.csv

refuses --key run fields.trace
prints 'lru,10,5,2' run --csv --key 2 fields.trace 10
refuses 'span several lines' run records.txt

breaks() { # SED_SCRIPT MESSAGE
    sed "$1" table.csv >broken.csv
    refuses "$2" run --bytes broken.csv
}
breaks '4s/"//g' 'line 4: there are 5 cells for 4 columns'
breaks '9s/,60/,"60/' 'line 9: a quote is not closed'
breaks '3s/,60/,"6"0/' "line 3: '0' follows a closing quote"
breaks '9s/.*/8 rows/' "line 9: '8 rows' is not a row"
breaks '3s/,.b,/,,/' 'line 3: there is no key in column 2 (url)'
breaks '3s/500/1.500/' "line 3: the size, in column 3 (bytes), is '1.500'"
breaks '3s/500/1.25E+01/' "is '1.25E+01'"
breaks '3s/500/5 KB/' "is '5 KB'"

case $FEATURES in
*HAVE_JANSSON*) ;;
*) refuses 'lacks Jansson' run events.jsonl && exit 0 ;;
esac
reads events.jsonl
prints 'lru,2,8,2' run --csv --key request.uri events.jsonl 2
prints 'first key: 18446744073709551610' run --key id events.jsonl 2
sed '3s/}$//' events.jsonl >cut.jsonl
refuses 'line 3: expected one JSON object' run cut.jsonl
sed '4s/uri/other/' events.jsonl >keyless.jsonl
prints 'the first of those is line 4' run keyless.jsonl
{ echo '[' && sed 's/$/,/' events.jsonl; } >array.json
refuses 'line 1: expected one JSON object' run array.json

#!/bin/sh
# telru-replay reads a list of keys however it was saved, and names the cause when it cannot.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"
requires gzip iconv

printf 'a\nb b\na\nc\nb b\nc\n' >clean
prints '2 hits (33.33%)' run clean 2
prints 'first key: a' run clean 2
run clean 2 3 >expected 2>log
grep -qF '3 hits (50.00%)' expected || fail "the second capacity"

long=$(head -c 1200000 /dev/zero | tr '\0' x)
printf 'a\r\nb b\r\na\r\nc\r\nb b\r\nc\r\n\032' >crlf
printf 'a\rb b\ra\rc\rb b\rc\r' >cr
printf '\357\273\277a\nb b\na\nc\nb b\nc\n' >marked
printf '\n\na\n \t\nb b \n\ta\n\r\nc\nb b\nc\n\n' >blanks
printf 'a\nb b\na\nc\nb b\nc' >unended
printf '%s\n' "${long}a" "${long}b" "${long}a" "${long}c" "${long}b" "${long}c" >long
printf '\360\237\230\200\n\303\251\n\360\237\230\200\n\360\237\230\201\n\303\251\n\360\237\230\201\n' >emoji
{ echo Key && cat clean; } >headed
{ printf 'Requests\n\nURL\n' && cat clean; } >titled
printf 'user 1\nuser 2\nuser 1\nuser 3\nuser 2\nuser 3\n' >numbered
printf 'id 1\nid 2\nid 1\nid 3\nid 2\nid 3\n' >ids
printf '1,001\n1,002\n1,001\n1,003\n1,002\n1,003\n' >grouped
printf '{u}:1\n{u}:2\n{u}:1\n{u}:3\n{u}:2\n{u}:3\n' >braced
printf 'u|1\nu|2\nu|1\nu|3\nu|2\nu|3\n' >barred
printf '/key\n/url\n/key\n/id\n/url\n/id\n' >paths
printf 'a 5\nb 6\na 5\nc 7\nb 6\nc 7\n' >with-sizes
iconv -f UTF-8 -t UTF-16LE clean >unmarked
iconv -f UTF-8 -t UTF-16BE marked >big-endian
iconv -f UTF-8 -t UTF-32LE marked >wide
iconv -f UTF-8 -t UTF-16 emoji >pairs
variants='crlf cr marked blanks unended long headed titled numbered ids grouped braced barred paths
          with-sizes unmarked big-endian wide pairs'
{ head -n 2 clean | gzip && tail -n +3 clean | gzip; } >joined.gz
gzip <pairs >pairs.gz
case $FEATURES in
*HAVE_ZLIB*)
    variants="$variants joined.gz pairs.gz"
    head -c 25 pairs.gz >cut.gz
    refuses 'cut short' run cut.gz
    { cat pairs.gz && echo more; } >damaged.gz
    refuses damaged run damaged.gz
    ;;
*) refuses 'lacks zlib' run joined.gz ;;
esac
for variant in $variants; do
    run "$variant" 2 3 2>log | cmp -s - expected || fail "$variant differs: $(cat log)"
done
run - 2 3 <crlf 2>log | cmp -s - expected || fail "standard input differs"
prints "$(printf 'first key: \360\237\230\200')" run pairs 2
prints 'skipped:   5 lines' run blanks 2

# Line ends fall on every side of the reader's chunks.
awk 'BEGIN { for (i = 0; i < 100000; i++) printf "%d\r\n", i % 1001 }' >many
prints 'lru,1001,100000,98999' run --csv many 1001
grep -q 'skipped:   0' log || fail "a line end was split: $(cat log)"
if grep -q warning log; then fail "a needless warning"; fi
seq 100000 >distinct
prints 'nearly every key is distinct' run distinct 10

printf 'a 600\nb b\t500\na,600\nhuge 5,000\nb b, 500\n' >sized
prints '0 hits' run --bytes sized 1KiB
prints '2 hits (40.00%)' run --bytes sized 1100
prints "reading '5,000' as 5000" run --bytes sized 1100
prints 'use --bytes' run sized 10
refuses 'line 1: expected a key and then its size' run --bytes clean 10
printf 'a 1\r\n\r\nb -1\r\n' >negative
refuses 'line 3: expected' run --bytes negative 10
printf 'a,1\nb,2\nc,3\nd,1,234\n' >unquoted
refuses "line 4: the size could be '1,234'" run --bytes unquoted 10
printf 'a 900 60\nb 500 60\n' >lifetimes
refuses --key run --bytes lifetimes 10
printf '1700000000 a\n1700000001 b\n' >timed
refuses --key run timed 10
prints 'first key: a' run --key 2 timed 10

printf 'a\nb\000c\nd\n' >zero
printf 'BZh91AY&SY' >clean.bz2
: >empty
{ echo a && head -c 5000000 /dev/zero | tr '\0' x; } >endless
refuses 'line 2: there is a zero byte' run zero
refuses compressed run clean.bz2
refuses 'line 2: the line is longer than 4 MiB' run endless
refuses 'cannot open absent' run absent
refuses 'telru-replay: ' run .
refuses 'holds no keys' run empty

#!/bin/sh
# A list of keys with blanks is read. A trace, or records that span lines, stop and name --key.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"
requires awk

# write FILE FORMAT [SEED]: 200 requests for 12 keys. In the format @k is the key's number, @x the
# same in hexadecimal, @n the request's number, @r a random digit and @/ a line end. Each {a|b} is
# one of its choices, at random.
write() {
    FORMAT=$2 awk -v state="${3-1}" '
    function draw(limit) { state = state * 75 % 65537; return int(state / 7) % limit }
    BEGIN {
        for (n = 1; n <= 200; n++) {
            line = ENVIRON["FORMAT"]
            key = draw(12) + 1
            while (match(line, /[{][^}]*[}]/)) {
                count = split(substr(line, RSTART + 1, RLENGTH - 2), choices, "|")
                line = substr(line, 1, RSTART - 1) choices[draw(count) + 1] substr(line, RSTART + RLENGTH)
            }
            gsub(/@k/, key, line); gsub(/@x/, sprintf("7ffe%04x", key * 8), line); gsub(/@n/, n, line)
            gsub(/@r/, draw(9) + 1, line); gsub(/@t/, "\t", line); gsub(/@\//, "\n", line)
            print line
        }
    }' >"$1"
}

# is_list FORMAT: each line is a key.
is_list() {
    for seed in 1 2 3; do
        write list "$1" $seed
        lines=$(grep -c . list)
        prints "lru,1000,$lines,$((lines - $(sort -u list | grep -c .)))" run --csv list 1000
    done
}
is_list '{red|blue|cheap} {shoes|hats|bikes}'
is_list '{how to|what is|best|why} {cook rice|a cache|tv 2026|13 inch laptop|"exact phrase"}'
is_list '{how|what} {now|to tie a tie|is 5 + 5}'
is_list '{get|read|best|set} {well soon|a book|menu}'
is_list '@k {Main St|Old Mill Road|Broadway|Avenue of the Elms}'
is_list 'word@k term@r'
is_list 'SELECT name FROM users WHERE id = @k'
is_list '{GET|PUT|DELETE} /items/@k'
is_list 'user:@k@/cart:@k@/feed:@k'
is_list 'how to cook@/how to swim@/best hats@/red shoes@/why is the sky blue'
is_list '/page@k @k00'
write sized '{red|dark blue} shoes 100'
prints 'lru,200,200,198' run --csv --bytes sized 200

# is_trace FORMAT COLUMN [WHERE]: it stops, and that column is then the key.
is_trace() {
    write trace "$1"
    refuses 'column 2' run trace
    grep -qF -- --key log || fail "$1: $(cat log)"
    prints 'lru,1000,200,188' run --csv --key "$2" ${3+--where "$3"} trace 1000
    prints "lru,1000,200,$((200 - $(sort -u trace | wc -l)))" run --csv --key line trace 1000
}
is_trace '{l|s} 0x@x @r' 2
refuses --key run --bytes trace
is_trace '{R|W} @k' 2
is_trace '{R|W},@k' 2
is_trace '{0|1|2} @x' 2
is_trace '{0|1|2} @k' 2
is_trace '@x {R|W}' 1
is_trace '@k @r 0 @n' 1
is_trace '@n@r @k' 2
is_trace '@n @k' 2
is_trace '{code|data} @x' 2
is_trace '@n.25 @k' 2
is_trace '@n /page@k' 2
is_trace '0x40@r: {R|W} 0x@x' 3
is_trace '{get|set|delete} user:@k' 2 1=get,set,delete
is_trace '{get k@k|set k@k 0 60 @r}' 2 1=get,set
is_trace '192.0.2.@r host@k.example {A|AAAA}' 2
is_trace 'op={get|set} key=k@k' 2
is_trace '1700000@r00|k@k|@r' 2
write trace '{l|s} 0x@x @r'
{ echo '# recorded with the defaults' && echo 'kind where width' && cat trace; } >headed
refuses --key run headed
prints 'lru,1000,200,188' run --csv --key 2 headed 1000

# has_records FORMAT: it stops, whichever column is asked for.
has_records() {
    write records "$1"
    refuses 'span several lines' run records
    refuses '--key' run --key 2 records
    quietly run --key line records
}
has_records '* << Request >> @n@/- Method GET@/- URL /p@k@/- Header Host: a@/{- Header Accept: b@/|}- End@/'
has_records 'GET /p@k HTTP/1.1@/Host: shop.example@/Accept: */*@/{Cookie: a@/|}'
has_records 'url: /p@k@/status: 200@/cache: {hit|miss}@/'
has_records 'key=k@k@/size=@r@/op=get@/---'
has_records '<request>@/  <url>/p@k</url>@/</request>@/<status>200</status>'
has_records '@n Begin c req @r@/@n URL c /p@k@/@n Header c Host: a b@/@n End c'
has_records 'asked for /p@k@/answered in @r ms'
has_records '# Time: @n@/# User: app@/SET timestamp=@n;@/SELECT a FROM t WHERE id = @k;'
write records 'url@t/p@k@/status@t200@/bytes@t@r'
refuses --key run records

# The columns are shown from a typical line.
write queries 'Jan 1 00:00:0@r dns[7]: query[A] host@k.example from 192.0.2.9'
printf 'Jan 1 00:00:00 dns[7]: %s\n' 'started, version 2 cachesize 150' 'using nameserver at 192.0.2.1' |
    cat - queries >banner
refuses --key run banner
grep -q 'column 6 *host' log || fail "the banner is shown: $(cat log)"
if grep -q 'column 9' log; then fail "a column of the banner is shown: $(cat log)"; fi

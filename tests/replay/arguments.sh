#!/bin/sh
# telru-replay's arguments, and what it prints and draws.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

printf 'a 600\nb 500\na 600\n' >sized
prints '1,000,000 requests' run
prints --plot run --help
prints 'telru-replay 1.' run --version

run --csv sized 1,000 1 10k 1.5M 2>log | tr -d '\r' >table
printf '%s\n' policy,capacity,requests,hits lru,1000,3,1 adaptive,1000,3,1 lru,1,3,0 adaptive,1,3,0 \
    lru,10000,3,1 adaptive,10000,3,1 lru,1500000,3,1 adaptive,1500000,3,1 | diff - table || fail "the CSV"
for capacity in 64M 64MB 64MiB 64mb 65536k 67,108,864 0.0625G; do
    prints 'lru,67108864,' run --csv --bytes sized $capacity
done
prints '1,073,741,824' run sized 1G --bytes
prints 'capacity (bytes)' run --size 2 -- sized 1K

for capacity in 0 -1 1.5 1,00 1,5M ten 10x 1KiB 1MB '' 99999999999999999999; do
    refuses "bad capacity '$capacity'" run sized "$capacity"
done
refuses 'bad capacity' run --bytes sized 99999999999G
refuses 'unknown option' run --entries
refuses 'needs a value' run sized --key
refuses 'no FILE' run --key 2
refuses 'must end in .svg' run --plot sized
refuses 'cannot write absent/chart.svg' run --plot absent/chart.svg sized

# An option about the FILE needs one, even if --plot comes after it.
refuses 'no FILE' run --key 2 --plot chart.svg

# Small and large objects are asked for equally often, and only the small ones could all fit.
awk 'BEGIN { for (i = 0; i < 40000; i++) { state = (state * 75 + 74) % 65537; key = state % 1000
                                           print "k" key, key % 2 ? 100 : 10000 } }' >mixed
hits() { sed -n "s/^$1,.*,//p" "$2" | tr -d '\r'; }
run --csv --bytes mixed 200K >usual 2>log
run --csv --bytes --prefer-small mixed 200K >preferring 2>log
prints --prefer-small run --help
refuses 'needs --bytes' run --prefer-small mixed
prints 'capacity (bytes)' run --prefer-small --size 2 sized 1K
[ "$(hits lru preferring)" -eq "$(hits lru usual)" ] || fail "--prefer-small changed LRU's hits"
[ "$(hits adaptive preferring)" -gt "$(hits adaptive usual)" ] || fail "--prefer-small gained no hits"

printf 'a\033[2J\302\233\377\n' >'x&y'
prints 'first key: a\x1b[2J\xc2\x9b\xff' run --plot chart.svg 'x&y' 100 10
grep -qF 'Hit ratio: x&amp;y<' chart.svg || fail "the title is not escaped"
[ "$(grep -c '<polyline.*points="70.0,360.0 660.0,360.0 "' chart.svg)" = 2 ] || fail "the curves"

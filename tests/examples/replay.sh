#!/bin/sh
# The replay example reads a log however it was saved, and names the cause when it cannot.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

printf 'a\nb b\na\nc\nb b\nc\n' >clean
prints '2 hits (33.33%)' run clean 2
run clean 2 3 >expected
grep -qF '3 hits (50.00%)' expected || fail "the second capacity"

long=$(head -c 300000 /dev/zero | tr '\0' x)
printf 'a\r\nb b\r\na\r\nc\r\nb b\r\nc\r\n' >crlf
printf 'a\rb b\ra\rc\rb b\rc\r' >cr
printf '\357\273\277a\nb b\na\nc\nb b\nc\n' >marked
printf '\n\na\n \t\nb b \n\ta\n\r\nc\nb b\nc\n\n' >blanks
printf 'a\nb b\na\nc\nb b\nc' >unended
printf '%s\n' "${long}a" "${long}b" "${long}a" "${long}c" "${long}b" "${long}c" >long
for variant in crlf cr marked blanks unended long; do
    run $variant 2 3 | cmp -s - expected || fail "$variant differs from the clean file"
done
run - 2 3 <crlf | cmp -s - expected || fail "standard input differs"
prints '1,000,000 requests' run

printf 'a 600\nb b\t500\na,600\nhuge 5000\nb b, 500\n' >sized
prints '0 hits' run --bytes sized 1KiB
prints '2 hits (40.00%)' run --bytes sized 1100
prints '1,073,741,824' run sized 1G --bytes
prints 'use --bytes' run sized 10
refuses 'line 1: expected a key and then its size' run --bytes clean 10
printf 'a 1\r\n\r\nb -1\r\n' >negative
refuses 'line 3: expected' run --bytes negative 10

printf '\377\376a\000\n\000' >utf16
printf 'a\000\n\000' >utf16-unmarked
gzip -c clean >clean.gz
printf 'BZh91AY&SY' >clean.bz2
: >empty
refuses UTF-16 run utf16
refuses UTF-16 run utf16-unmarked
refuses compressed run clean.gz
refuses compressed run clean.bz2
refuses 'cannot open absent' run absent
refuses 'replay: ' run .
refuses 'holds no keys' run empty
refuses 'unknown option' run --entries
for capacity in 0 -1 1.5 1,000 ten 10x 1K '' 99999999999999999999; do
    refuses "bad capacity '$capacity'" run clean "$capacity"
done
refuses 'bad capacity' run --bytes sized 99999999999G

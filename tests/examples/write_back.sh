#!/bin/sh
# The write-back cache keeps a dirty entry whose write fails, and writes it once it can.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

answers() {
    echo "$1" >&3
    read -r answer <&4
    case $answer in "$2"*) ;; *) fail "'$1' gave '$answer', not '$2'" ;; esac
}

mkfifo questions replies
# shellcheck disable=SC2119
run <questions >replies &
exec 3>questions 4<replies
mkdir a.count.new # makes the write of a fail, even for root
answers a 'a: 1'
answers b 'b: 1'
[ ! -e a.count ] || fail "a was written before it left"
answers c 'c: not counted: before_remove refused'
answers a 'a: 2'
answers b 'b: 2'
answers ../x ': not counted: invalid'
rmdir a.count.new
answers c 'c: 1'
[ "$(cat a.count)" = 2 ] || fail "a was not written as it left"
answers a 'a: 3'
exec 3>&-
wait $! || fail "the program failed"
[ "$(cat a.count b.count c.count | xargs)" = '3 2 1' ] || fail "the counts at the end"

mkdir b.count.new
printf 'b\nc\n' | refuses 'cannot write b.count' run
[ "$(cat b.count c.count | xargs)" = '2 2' ] || fail "one failed write cost another count"

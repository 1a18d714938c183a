#!/bin/sh
# usage: every_call.sh OBJECT:OBJECT...
# The scheduled test, whose own code is in those files, calls every function of telru.h.
objects=$1
. "$(dirname "$0")/../../support/common.sh"
requires nm

# These touch no cache.
exempt='telru_free_value telru_options_init telru_put_options_init telru_version'

# shellcheck disable=SC2154 # common.sh sets it
header=$source_dir/include/telru/telru.h
tr '\n' ' ' <"$header" | grep -o 'TELRU_API [a-z_0-9 *]*(' | grep -o 'telru_[a-z_0-9]*($' |
    tr -d '(' | sort >declared
[ "$(wc -l <declared)" -eq "$(grep -c '^TELRU_API ' "$header")" ] ||
    fail "a declaration in telru.h was not understood"

# shellcheck disable=SC2086 # it is a list
{
    echo "$objects" | tr ':\n' '\0\0' | xargs -0 nm -u | awk '{ print $NF }'
    printf '%s\n' $exempt
} | sort -u >covered
missing=$(comm -23 declared covered)
[ -z "$missing" ] || fail "the scheduled test never calls: $missing"

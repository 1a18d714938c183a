#!/bin/sh
# usage: compare.sh GENERAL LEAN. The two programs must print the same transcript.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$1" >"$scratch/general"
"$2" >"$scratch/lean"
if ! cmp -s "$scratch/general" "$scratch/lean"; then
    echo "The lean variants (+) differ from the general path (-):"
    diff -U 8 -F '^features' "$scratch/general" "$scratch/lean" | head -n 30
    exit 1
fi
for word in features deleted asked order; do
    echo "$(grep -c "^$word" "$scratch/lean") lines of $word"
    grep -q "^$word" "$scratch/lean"
done

#!/bin/sh
# telru-replay gives the published counts on real traces, and on the logs that may stand beside them.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

[ -n "${TELRU_TRACE_DIR-}" ] || skip "set TELRU_TRACE_DIR to a directory of traces"
prints '300,122 hits (32.83%)' run "$TELRU_TRACE_DIR/oltp.txt" 1000
prints '20,498 hits' run --bytes "$TELRU_TRACE_DIR/cloudphysics.txt" 128MiB
prints '14,461 hits' run "$TELRU_TRACE_DIR/cloudphysics.txt" 128

logs=$TELRU_TRACE_DIR/../logs
[ -f "$logs/expected.tsv" ] || exit 0
tail -n +2 "$logs/expected.tsv" | while IFS=$(printf '\t') read -r file options capacity requests hits; do
    [ "$options" != - ] || options=
    case $file:$FEATURES in *.jsonl:*HAVE_JANSSON*) ;; *.jsonl:*) continue ;; esac
    # shellcheck disable=SC2086
    quietly run --csv $options "$logs/$file" "$capacity" </dev/null
    grep -q "^lru,[0-9]*,$requests,$hits.\\?$" log || fail "$file $options: $(cat log)"
done

for directory in "$logs/wild" "$logs/more" "$logs/traces"; do
    [ ! -f "$directory/expected.tsv" ] || sed "1d; s|^|$directory/|" "$directory/expected.tsv"
done | while IFS=$(printf '\t') read -r file options requests hits may_stop; do
    [ "$options" != - ] || options=
    case $file:$FEATURES in *.json*:*HAVE_JANSSON* | *.gz:*HAVE_ZLIB*) ;; *.json*:* | *.gz:*) continue ;; esac
    # shellcheck disable=SC2086
    if run --csv $options "$file" 1000 </dev/null >log 2>&1; then
        grep -q "^lru,1000,$requests,$hits.\\?$" log || fail "$file $options: $(cat log)"
    elif [ "$may_stop" != yes ] || ! grep -qE -- '--(key|size|where|count)' log; then
        fail "$file $options: $(cat log)"
    fi
done

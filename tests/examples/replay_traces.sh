#!/bin/sh
# The replay example gives the published figures on real traces.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

[ -n "${TELRU_TRACE_DIR-}" ] || skip "set TELRU_TRACE_DIR to a directory of traces"
prints '300,122 hits (32.83%)' run "$TELRU_TRACE_DIR/oltp.txt" 1000
prints '20,498 hits' run --bytes "$TELRU_TRACE_DIR/cloudphysics.txt" 128MiB

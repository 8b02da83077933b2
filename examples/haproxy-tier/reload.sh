#!/usr/bin/env bash
# Starts HAProxy, or replaces the running one, which then finishes its requests.
# If the new file is wrong, this fails and the old process keeps serving.
set -euo pipefail
PATH=$PATH:/usr/sbin

takeover=()
if [[ -s $RUN_DIR/haproxy.pid ]] && old=$(<"$RUN_DIR/haproxy.pid") && kill -0 "$old" 2>/dev/null; then
  takeover=(-x "$RUN_DIR/haproxy.sock" -sf "$old")
  # So that Ctrl-C also finds a process that is still finishing.
  echo "$old" >>"$RUN_DIR/replaced.pid"
fi
haproxy -D -f "$RUN_DIR/haproxy.cfg" -p "$RUN_DIR/haproxy.pid" ${takeover[@]+"${takeover[@]}"}
echo "HAProxy has loaded $(grep -c '^ *server ' "$RUN_DIR/haproxy.cfg") backend(s)"

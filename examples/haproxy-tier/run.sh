#!/usr/bin/env bash
cd "$(dirname "$0")" || exit
if ! PATH=$PATH:/usr/sbin command -v haproxy >/dev/null; then
  echo "This example needs HAProxy: sudo apt-get install haproxy" >&2
  exit 1
fi
source ../support/stage.sh
export EDGE_PORT=${EDGE_PORT:-18080}

start_registry "$SHARED/registry.yaml"
start_backends

"${servicegateway[@]}" template -wait 200ms:1s \
  -template "haproxy.cfg.ctmpl:$RUN_DIR/haproxy.cfg:./reload.sh" \
  -template "hosts.ctmpl:$RUN_DIR/hosts" &

"${servicegateway[@]}" announce -name edge -id edge-1 -tag "$ZONE" -address 127.0.0.1 -port "$EDGE_PORT" \
  -check "tcp://127.0.0.1:$EDGE_PORT" &

echo "HAProxy is on http://127.0.0.1:$EDGE_PORT/"
run_until_stopped

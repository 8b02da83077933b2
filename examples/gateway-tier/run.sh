#!/usr/bin/env bash
cd "$(dirname "$0")" || exit
source ../support/stage.sh

# start_gateway NAME PORT
start_gateway() {
  "${servicegateway[@]}" -config gateway.yaml -data-dir "$RUN_DIR/$1" -port "$2" "${one_process_on_loopback[@]}" &
  echo "$1 is on port $2. To crash it: kill -9 $!"
}

start_registry "$SHARED/registry.yaml"
start_backends
start_gateway edge-1 "${EDGE_1_PORT:-18081}"
start_gateway edge-2 "${EDGE_2_PORT:-18082}"
node client.js "$ZONE.edge.service.consul" "127.0.0.1:$DNS_PORT" &
run_until_stopped

# What the examples' run.sh scripts share: a temporary folder, a registry, backends, and cleaning up.
set -euo pipefail

SHARED=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
if [[ -z ${SERVICEGATEWAY_BIN:-} ]]; then
  # A checkout may have to be built. An installed package comes built, and without that script.
  [[ ! -f $SHARED/../../scripts/setup.js ]] || node "$SHARED/../../scripts/setup.js"
  SERVICEGATEWAY_BIN=$SHARED/../../dist/cli/main.js
fi
servicegateway=(node "$SERVICEGATEWAY_BIN")
one_process_on_loopback=(-workers 1 -addr 127.0.0.1 -admin-port 0 -monitor-addr 127.0.0.1 -monitor-port 0)

# Settings meant for a real Consul must not apply here.
unset "${!CONSUL_@}"
RUN_DIR=$(mktemp -d "${TMPDIR:-/tmp}/example.XXXXXX")
export SHARED RUN_DIR REGISTRY_PORT=${REGISTRY_PORT:-18500} DNS_PORT=${DNS_PORT:-18600} ZONE=${ZONE:-eu-1}
export CONSUL_HTTP_ADDR=127.0.0.1:$REGISTRY_PORT
source "$SHARED/daemons.sh"

clean_up() {
  trap '' INT TERM HUP
  set +e
  # The registry goes last, so that the others can deregister.
  local others
  others=$(jobs -pr | grep -vx "${registry:-}")
  [[ -z $others ]] || { kill $others; wait $others; } 2>/dev/null
  kill $(jobs -pr) 2>/dev/null
  wait ${registry:-} 2>/dev/null
  stop_daemons "$RUN_DIR"/*.pid
  rm -rf "$RUN_DIR"
}
trap clean_up EXIT
trap 'exit 0' INT TERM HUP

# start_registry CONFIG. It waits for the log, since a stranger could be answering on the port.
start_registry() {
  "${servicegateway[@]}" -config "$1" -data-dir "$RUN_DIR/registry" -port 0 "${one_process_on_loopback[@]}" \
    > >(tee -i "$RUN_DIR/registry.log") 2>&1 &
  registry=$!
  until grep -qs "ready: " "$RUN_DIR/registry.log"; do
    kill -0 "$registry" 2>/dev/null || exit 1
    sleep 0.1
  done
}

# start_backend ID ZONE PORT
start_backend() {
  "${servicegateway[@]}" announce -name web -id "$1" -meta "zone=$2" -address 127.0.0.1 -port "$3" \
    -check "http://127.0.0.1:$3/" -- node "$SHARED/backend.js" "$1" "$3" &
  echo "$1 (zone $2) is on port $3. To stop it: kill $!"
}

start_backends() {
  start_backend web-1 eu-1 "${WEB_1_PORT:-19001}"
  start_backend web-2 eu-1 "${WEB_2_PORT:-19002}"
  start_backend web-3 eu-2 "${WEB_3_PORT:-19003}"
}

run_until_stopped() {
  echo "Running in $RUN_DIR. Ctrl-C stops everything."
  wait "$registry"
}

#!/usr/bin/env bash
# Stands in for `systemctl restart web`.
set -euo pipefail
source "$SHARED/daemons.sh"

# A service that fails its check may be hung rather than dead.
stop_daemons "$RUN_DIR/web.pid"
(exec -a "$RUN_DIR/web" node "$SHARED/backend.js" web "$WEB_PORT") </dev/null >>"$RUN_DIR/web.log" 2>&1 &
echo $! >"$RUN_DIR/web.pid"
echo "web is on port $WEB_PORT. To crash it: kill -9 $!"

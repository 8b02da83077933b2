#!/usr/bin/env bash
cd "$(dirname "$0")" || exit
source ../support/stage.sh
export WEB_PORT=${WEB_PORT:-19001}

# Definitions are plain JSON, so the port goes into a copy.
mkdir "$RUN_DIR/consul.d"
for file in consul.d/*.json; do sed "s/19001/$WEB_PORT/g" "$file" >"$RUN_DIR/$file"; done

# Nothing here starts the service: a new check is critical, so the watch does.
start_registry registry.yaml
run_until_stopped

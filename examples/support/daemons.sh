# A PID file can outlive its process, so a PID counts only while its command line names this run's folder.
is_ours() {
  [[ $(ps -ww -o args= -p "$1") == *"$RUN_DIR/"* ]]
}

# stop_daemons PID_FILE...
stop_daemons() {
  local pid
  for pid in $(cat "$@" 2>/dev/null); do
    while is_ours "$pid" && kill -KILL "$pid" 2>/dev/null; do sleep 0.05; done
  done
}

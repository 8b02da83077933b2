# HAProxy as the child of `servicegateway template`, as a container would run it.

wait {
  min = "200ms"
  max = "1s"
}

template {
  source      = "haproxy.cfg.ctmpl"
  destination = "/run/haproxy-tier/haproxy.cfg"
}

exec {
  command = ["haproxy", "-W", "-db", "-f", "/run/haproxy-tier/haproxy.cfg"]

  # With -W, HAProxy reloads on the first of these, and finishes its requests and exits on the second.
  reload_signal = "SIGUSR2"
  kill_signal   = "SIGUSR1"

  env {
    custom = ["RUN_DIR=/run/haproxy-tier"]
  }
}

kind: remote
address: null  # tcp://HOST:PORT or tls://HOST:PORT

# A scheduler that is already running, with TLS. cluster/certificates makes the three files.
scheduler: tls://127.0.0.1:8786
tls:
  ca_file: tls/ca.pem
  cert: tls/cert.pem
  key: tls/key.pem

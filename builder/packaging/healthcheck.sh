#!/bin/bash
# Succeeds if the admin API answers. A slim image has no curl, but bash can open a TCP connection.
set -eu
address=${TSDDY_ADMIN:-localhost:2019}
host=${address%:*}
exec 3<>"/dev/tcp/${host:-localhost}/${address##*:}"
printf 'GET /metrics HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n' "$address" >&3
read -r -t 5 _ status _ <&3
[[ $status == 200 ]]

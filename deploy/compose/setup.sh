#!/bin/sh
# setup.sh HOSTS [ROUTER...]: makes what is missing of the credentials, and hands each router its own.
set -eu
hosts=$1
shift
[ -e /credentials/admin.token ] || icn-manager credentials init /credentials --host "$hosts"
n=0
for router; do
  n=$((n + 1))
  [ -e "/handover/$n/router.token" ] && continue
  icn-manager credentials issue /credentials --role router "$router"
  cp /credentials/ca.pem "/handover/$n/"
  mv "/credentials/$router.token" "/handover/$n/router.token"
done

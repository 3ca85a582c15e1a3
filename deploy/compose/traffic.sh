#!/bin/sh
# For a day, asks the four routers for contents by Zipf's law, and says what the origin had to send.
set -eu
for host in origin edge1 edge2 edge3 edge4; do
  curl --silent --head --output /dev/null --retry 60 --retry-delay 1 --retry-all-errors "http://$host:8080/video/1"
done
for round in $(seq 17280); do
  awk -v seed="$round" 'BEGIN {
    srand(seed)
    for (i = 0; i < 400; i++)
      printf "url = \"http://edge%d:8080/video/%d\"\noutput = /dev/null\n", i % 4 + 1, 1000 ^ rand()
  }' | curl --silent --max-time 5 --config - --write-out '%{http_code} %header{x-icn-holder}\n' |
    awk '$1 != 200 { failed++ } $1 == 200 && NF == 1 { origin++ }
      END { printf "%d requests, %d failed, %.0f%% from the origin\n", NR, failed, 100 * origin / NR }'
  sleep 5
done

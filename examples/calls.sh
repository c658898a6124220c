#!/bin/sh
# Calls with curl. Start `allocara serve --demo`, and set ALLOCARA_TOKEN to the token it prints.
set -eu

call() {
    path=$1
    shift
    curl --silent --show-error --fail-with-body "${ALLOCARA_URL:-http://127.0.0.1:8000}$path" \
        --header "Authorization: Bearer $ALLOCARA_TOKEN" "$@"
    echo
}
json='Content-Type: application/json'

# It is safe to retry these two: the answer stays the same.
call /trials/demo/assign --retry 5 --header "$json" \
    --data '{"participant_id": "CURL-1", "factors": {"risk": "high"}}'
call /trials/demo/responses --retry 5 --header "$json" \
    --data '{"participant_id": "CURL-1", "value": 151.5}'

call '/trials/demo/responses?dry_run=true' --header 'Content-Type: text/csv' \
    --data-binary "@$(dirname "$0")/responses.csv"
call /trials/demo/estimate

#!/bin/sh
# An MLflow tracking server on PostgreSQL that also serves artifacts. See README.md here.
set -eu
: "${PDL_DATABASE:?set it to a URL such as postgresql+psycopg2://mlflow:PASSWORD@127.0.0.1/mlflow}"
: "${PDL_ARTIFACTS:?set it to a folder, or to a bucket such as s3://lab/pdl}"

# The URL goes through the environment, so that its password is not on a command line.
export MLFLOW_BACKEND_STORE_URI="$PDL_DATABASE"
export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false
exec mlflow server --serve-artifacts --artifacts-destination "$PDL_ARTIFACTS" \
    --host 127.0.0.1 --workers 2 "$@"

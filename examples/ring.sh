#!/bin/sh
# A surrogate of a ring oscillator's period, by ngspice. Usage: ring.sh [BUDGET]
# It writes ring.db, ring.db.runs and ring.html to the current folder.
here=$(dirname "$0")
exec maximin-jax run "$here/ring.toml" --template "$here/ring.cir" --command "ngspice -b ring.cir" \
    --response period --budget "${1:-100}" --workers 2 --timeout 60 \
    --campaign ring.db --report ring.html

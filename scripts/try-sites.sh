#!/usr/bin/env bash
# Tries a study between four sites on this machine. Each is a process with its own folder, key and
# rows, and they meet on the loopback (docs/sites.md). Arguments go to each site's dppsp.
# PORT is the first of the four UDP ports, by default 7400.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp_for_sites
mkdir -p runs
trial=$(mktemp -d "$PWD/runs/sites-XXXX")
names=(north east south west)

for rank in "${!names[@]}"; do
    site=$trial/${names[rank]}
    mkdir "$site"
    awk -v rank="$rank" 'NR % 4 == rank' configs/inputs/train.libsvm >"$site/rows.libsvm"
    key=$("$dppsp" keygen "$site/my.key")
    printf '[[site]]\nname = "%s"\nkey = "%s"\naddress = "127.0.0.1:%s"\n\n' \
        "${names[rank]}" "$key" $((${PORT:-7400} + rank)) >>"$trial/sites.toml"
done

cat >"$trial/study.toml" <<'TOML'
problem = { kind = "auc", ridge = 0.01 }
data.path = "rows.libsvm"
network.sites = "sites.toml"
solver.tolerance = 1e-9
TOML

# The others would wait for a site that has failed.
trap 'jobs -p | xargs -r kill 2>/dev/null' EXIT
for name in "${names[@]}"; do
    cp "$trial/study.toml" "$trial/sites.toml" "$trial/$name"
    cd "$trial/$name"
    "$dppsp" --config study.toml --key my.key "$@" >/dev/null 2> >(sed -u "s/^/$name: /" >&2) &
    cd "$OLDPWD"
done
for name in "${names[@]}"; do
    wait -n
done
echo "Each site has the model, a report and its sent.csv in $trial/SITE/runs/study"

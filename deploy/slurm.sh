#!/bin/bash
# From any folder on a file system that all nodes share, with bpnet's environment active:
#   sbatch deploy/slurm.sh city --set network.links=100000
#SBATCH --job-name=bpnet
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Ray listens on the nodes' own addresses, so a token that only this job knows guards every port.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
# Otherwise a cancelled node waits 30 s for its work to move elsewhere, and Slurm kills it before it has tidied up.
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
unset RAY_ADDRESS

# Without this file in its home folder, a head asks cloud metadata services what it runs on.
private=$(mktemp -d /tmp/bpnet.XXXXXX)
echo '{}' >"$private/ray_bootstrap_config.yaml"
workers=$((SLURM_JOB_NUM_NODES - 1))
# --kill-on-bad-exit=0: the others go on when one worker dies.
on_workers=(srun --nodes="$workers" --ntasks="$workers" --exclude="$SLURMD_NODENAME" --kill-on-bad-exit=0)

# Workers make the head's temporary folder on their own disks. Ending srun kills them outright, so
# a step of its own removes it. Once a job is cancelled no step can start, and their own trap does.
clean_up() {
    jobs -p | xargs -r kill 2>/dev/null || true
    wait
    rm -rf "$private"
    if ((workers)); then timeout 60 "${on_workers[@]}" --overlap rm -rf "$private" || true; fi
}
trap clean_up EXIT
tidily='trap "kill \$! 2>/dev/null; wait; rm -rf $0" EXIT; mkdir -p -m 700 "$0"; "$@" & wait $!'

# Debian's /etc/hosts gives a machine's own name a loopback address, which no worker can reach.
head=$({ getent ahostsv4 "$SLURMD_NODENAME" || true; hostname -I | tr ' ' '\n'; } |
    awk '!found && $1 ~ /^[0-9.]+$/ && $1 !~ /^127\./ {print $1; found = 1}')
: "${head:?$SLURMD_NODENAME has no address but loopback}"
port=$((20000 + SLURM_JOB_ID % 10000))
node=(ray start --block --num-cpus="$SLURM_CPUS_PER_TASK")
# Ray would offer each machine's whole memory. Of the job's, the rest is left for Ray itself and the command.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
if ((megabytes)); then
    store=$((megabytes / 5 < 8000 ? megabytes / 5 : 8000))
    node+=(--memory=$((megabytes * 600000)) --object-store-memory=$(((store > 80 ? store : 80) * 1000000)))
fi
HOME=$private "${node[@]}" --head --node-ip-address="$head" --port="$port" \
    --include-dashboard=false --temp-dir="$private/ray" &
until [[ -e $private/ray/ray_current_cluster ]]; do
    kill -0 $! # Ends the job if the head did not start.
    sleep 1
done
if ((workers)); then
    "${on_workers[@]}" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        bash -c "$tidily" "$private" "${node[@]}" --address="$head:$port" &
fi

export RAY_ADDRESS=$head:$port
cpus=$((SLURM_JOB_NUM_NODES * SLURM_CPUS_PER_TASK))
# A requeued job keeps its number, and so goes on from its saved batches.
bpnet run --cpus "$cpus" --wait 300 "${@:-femto-onoff}" --out "results/slurm-$SLURM_JOB_ID" --resume

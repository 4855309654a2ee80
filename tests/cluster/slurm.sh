#!/bin/bash
# Run a command beside a throwaway Slurm of one node:   slurm.sh FOLDER COMMAND...
#
# Needs root and Debian's slurmctld, slurmd, slurm-client, slurmdbd, munge, mariadb-server and iproute2.
# Everything runs in namespaces of its own. The network has only loopback, so no other host or Slurm is reached, and
# when the command ends the kernel ends every daemon and job. FOLDER keeps their logs; all users must be able to enter it.
set -euo pipefail

# `slurm.sh --check` only says what is missing.
check() {
    local pair missing=()
    for pair in slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client slurmdbd:slurmdbd \
        munged:munge mariadbd:mariadb-server ip:iproute2 unshare:util-linux; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    if ((${#missing[@]})); then
        echo "The cluster tests need Slurm. On Debian, run:" >&2
        echo "  apt-get install --no-install-recommends ${missing[*]}" >&2
        exit 1
    elif ((EUID != 0)); then
        echo "The cluster tests need root, to start Slurm in namespaces of its own." >&2
        exit 1
    fi
}

PATH=$PATH:${SBIN:-/usr/sbin}
check
if [[ $1 == --check ]]; then
    exit
elif [[ $$ != 1 ]]; then
    exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi

folder=$1
shift
node=$(hostname --short)
socket=$folder/munge.socket

daemon() {
    "$@" </dev/null >"$folder/$1.log" 2>&1 &
}

wait_until() {
    local deadline=$((SECONDS + 90))
    until "$@" &>/dev/null; do
        if ((SECONDS > deadline)); then
            echo "Slurm did not start: '$*' never held. See the logs in $folder" >&2
            exit 1
        fi
        sleep 0.25
    done
}

port_is_open() { [[ -n $(ss --no-header --listening --tcp "sport = :$1") ]]; }
node_is_idle() { [[ $(sinfo --noheader --format %t) == idle ]]; }

mkdir -p "$folder"/{etc,controller,node}
ip link set lo up
ip address add 127.0.0.2/8 dev lo # Slurm resolves no name while the only address is 127.0.0.1
mount --bind "$folder/etc" /etc/slurm # the default place, since the executor hides SLURM_CONF from its srun
unset "${!SLURM_@}"

printf '%s\n' >/etc/slurm/slurm.conf \
    ClusterName=chanceopt SlurmUser=root "SlurmctldHost=$node(127.0.0.1)" "AuthInfo=socket=$socket" \
    "StateSaveLocation=$folder/controller" "SlurmctldPidFile=$folder/slurmctld.pid" \
    "SlurmdSpoolDir=$folder/node" "SlurmdPidFile=$folder/slurmd.pid" SlurmdParameters=config_overrides \
    MailProg=/bin/true MpiDefault=none ProctrackType=proctrack/linuxproc TaskPlugin=task/none \
    SelectType=select/cons_tres SelectTypeParameters=CR_CPU_Memory SchedulerParameters=batch_sched_delay=0 \
    AccountingStorageType=accounting_storage/slurmdbd AccountingStorageHost=127.0.0.1 "AccountingStoragePass=$socket" \
    JobAcctGatherType=jobacct_gather/linux JobAcctGatherFrequency=task=1 JobAcctGatherParams=OverMemoryKill \
    "NodeName=$node NodeAddr=127.0.0.1 CPUs=${NODE_CPUS:-2} RealMemory=6000" \
    "PartitionName=general Nodes=$node Default=YES State=UP" \
    "PartitionName=chosen Nodes=$node State=UP"
printf '%s\n' >/etc/slurm/slurmdbd.conf \
    DbdHost=localhost SlurmUser=root "PidFile=$folder/slurmdbd.pid" AuthType=auth/munge "AuthInfo=socket=$socket" \
    StorageType=accounting_storage/mysql StorageHost=127.0.0.1 StoragePort=3306 StorageUser=root
chmod 600 /etc/slurm/slurmdbd.conf
echo CgroupPlugin=cgroup/v1 >/etc/slurm/cgroup.conf # none is used, but slurmd fails if left to detect the kind

mungekey --create --keyfile "$folder/munge.key"
daemon munged --foreground --socket "$socket" --key-file "$folder/munge.key" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munge.seed"

database=(--no-defaults --user=root "--datadir=$folder/database")
mariadb-install-db "${database[@]}" --auth-root-authentication-method=normal --skip-test-db &>"$folder/install-db.log"
daemon mariadbd "${database[@]}" --bind-address=127.0.0.1 "--socket=$folder/database/socket"
wait_until test -S "$socket"
wait_until port_is_open 3306

daemon slurmdbd -D
wait_until port_is_open 6819
daemon slurmctld -D
wait_until port_is_open 6817
daemon slurmd -D
wait_until node_is_idle

"$@"

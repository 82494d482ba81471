#!/usr/bin/env bash
# private_slurm.sh FOLDER: run a one-node SLURM on loopback until standard input closes.
# It must be the first process of new network, mount and process namespaces, so that it can
# neither reach nor change a site's SLURM, and so that every daemon and job ends with it.
set -euo pipefail
[ "$$" = 1 ] || { echo "start this with: unshare --net --mount --pid --fork" >&2; exit 1; }
folder=$1
node=$(hostname -s)

ip link set lo up
ip address add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, SLURM cannot resolve that address.

# Jobs do not inherit SLURM_CONF, so the usual path has to lead to our file.
mkdir -p "$folder"/{etc,state,spool}
mount --bind "$folder/etc" /etc/slurm
mount -t tmpfs -o mode=755 tmpfs /run
head -c 1024 /dev/urandom >/run/munge.key
chmod 400 /run/munge.key

cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthInfo=socket=/run/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=43200
KillWait=10
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
CONF

munged --key-file=/run/munge.key --socket=/run/munge.socket --pid-file=/run/munged.pid \
    --log-file=/run/munged.log --seed-file=/run/munged.seed
slurmctld
slurmd
for _ in $(seq 120); do
    if [ "$(sinfo --noheader --partition=main --format=%t)" = idle ]; then
        echo ready
        cat
        exit
    fi
    sleep 0.5
done
exit 1

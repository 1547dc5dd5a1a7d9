# The settings for threads and mpiexec that every stack runs with. Source this file.

export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
# Let mpiexec start more ranks than there are cores (Open MPI 4, then 5).
export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
if ((EUID == 0)); then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

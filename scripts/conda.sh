# Helpers for the scripts that use conda-forge. Source this file.

# Print the path of a package manager, or fail.
conda_manager() { type -P micromamba || type -P mamba || type -P conda; }

# conda_create PREFIX SPECS: make an environment afresh from a file of pinned packages.
conda_create() {
    local prefix=$1 scratch=$1.downloads manager specs options=()
    manager=$(conda_manager)
    mapfile -t specs < <(grep -vE '^(#|$)' "$2")
    [[ ${manager##*/} != conda ]] || options=(--no-default-packages)
    # The user's settings are read, for proxies and mirrors. What a manager writes under its home,
    # such as the list of environments, goes to the scratch folder, which a second try reuses.
    [[ -n ${CONDARC:-} || ! -f $HOME/.condarc ]] || local -x CONDARC=$HOME/.condarc
    rm -rf "$prefix"
    mkdir -p "$scratch"
    HOME=$scratch XDG_CACHE_HOME=$scratch MAMBA_ROOT_PREFIX=$scratch/root \
        CONDA_PKGS_DIRS=$scratch/packages CONDA_ALLOW_SOFTLINKS=false CONDA_ALWAYS_SOFTLINK=false \
        "$manager" create --yes --prefix "$prefix" --override-channels --channel conda-forge \
        --no-pin "${options[@]}" "${specs[@]}" </dev/null || return
    rm -rf "$scratch"
}

# conda_use PREFIX: what activating it would do, without a manager.
conda_use() {
    export PATH=$1/bin:$PATH PETSC_DIR=$1 PYTHONNOUSERSITE=1
    # PyOP2 does not recognise the compilers by the long names that Open MPI has for them.
    export OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
    # One machine needs no network. Looking for one takes Open MPI a second, and it may complain.
    export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1} OMPI_MCA_btl=${OMPI_MCA_btl:-self,sm}
    unset PETSC_ARCH VIRTUAL_ENV PYTHONHOME
}

# Forget the settings, of pip or of an active environment, that would lead an installation astray.
conda_isolate() {
    unset PYTHONPATH CC CXX FC CFLAGS CXXFLAGS FFLAGS CPPFLAGS LDFLAGS CMAKE_ARGS CMAKE_PREFIX_PATH
    unset HDF5_DIR LD_LIBRARY_PATH
    export PIP_USER=0 PIP_REQUIRE_VIRTUALENV=0 PIP_ROOT_USER_ACTION=ignore
}

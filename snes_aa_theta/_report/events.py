"""The events that this release knows. A file may hold others."""

# Signs of trouble, the gravest first: what happened, and what to try.
TROUBLE = {
    "no_remedy": (
        "the iteration got nowhere, with acceleration or without, and gave up",
        "Try a start nearer the solution, a smaller time or load step, or `beta {beta}`.",
    ),
    "noise": (
        "the iteration stopped, unconverged, at the noise in the map",
        "Solve more accurately inside the map, or loosen the tolerance.",
    ),
    "repels": (
        "the iteration converged, but to a fixed point that repels the plain iteration",
        "Check that it is the one you want: compare with `m 0`, or start elsewhere.",
    ),
    "last_resort": (
        "acceleration got nowhere, so the plain iteration ran from the start",
        "If that converged, try `period 3` or `m 2`. If not, start nearer the solution.",
    ),
    "retreat": (
        "the residual ran away or got nowhere, and the iteration went back",
        "Try `beta {beta}` from the start.",
    ),
    "newton_fails": (
        "Newton's method failed, and the iteration began again with acceleration",
        "Try a start nearer the solution, or `damping adaptive`.",
    ),
    "backtrack": (
        "the map failed or was not finite, and the step was cut back",
        "If the unknowns must stay in a range, give bounds. Otherwise try `beta {beta}`.",
    ),
    "stall": (
        "the residual did not halve for many steps, and the history was cleared",
        "Try `period 3`, or `weights auto` if the unknowns are in unlike units.",
    ),
    "go_back": (
        "a faster way failed, and the iteration returned to an earlier point",
        "If that is frequent, try a smaller time or load step, or a later `handover` if set.",
    ),
}

# A step was refused or cut short. That is routine.
CORRECTIONS = {"forward", "max_growth", "objective", "overshoot", "shortened", "stretch", "undo"}

# From this step on, w is that of another map or is measured in another norm.
NEW_MEASURE = {"go_back", "handover", "matrix_free", "refresh", "undo", "weights"}

# Only the files of release 0.1.0 hold these.
RETIRED = {"plain_turn", "recover"}

KNOWN = {
    *TROUBLE,
    *CORRECTIONS,
    *NEW_MEASURE,
    *("adaptive_depth", "alpha_bound", "callback", "condition_limit", "delay", "dependent"),
    *("filter_angle", "filter_length", "guess", "keep_history", "line_search", "newton"),
    *("newtonls", "noise_test", "period", "restart", "theta_max", "tikhonov", "trial"),
    *RETIRED,
}

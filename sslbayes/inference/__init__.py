"""Fitting, checking, comparing and saving PyMC models."""

from sslbayes.inference._bridge import KernelOp, observe
from sslbayes.inference._check import Check, FitWarning, Problem, check
from sslbayes.inference._cluster import scheduler
from sslbayes.inference._compare import compare, weights
from sslbayes.inference._compat import Fit, group, groups, set_group, thin
from sslbayes.inference._describe import FitInfo, describe, fit_data, fit_info, priors
from sslbayes.inference._fit import fit
from sslbayes.inference._jobs import run_jobs
from sslbayes.inference._kfold import kfold
from sslbayes.inference._priors import Prior, merge_priors
from sslbayes.inference._sensitivity import sensitivity
from sslbayes.inference._store import load, save

__all__ = [
    "Check",
    "Fit",
    "FitInfo",
    "FitWarning",
    "KernelOp",
    "Prior",
    "Problem",
    "check",
    "compare",
    "describe",
    "fit",
    "fit_data",
    "fit_info",
    "group",
    "groups",
    "kfold",
    "load",
    "merge_priors",
    "observe",
    "priors",
    "run_jobs",
    "save",
    "scheduler",
    "sensitivity",
    "set_group",
    "thin",
    "weights",
]

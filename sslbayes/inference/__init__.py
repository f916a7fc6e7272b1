"""Fitting, checking, comparing and saving PyMC models."""

from typing import TYPE_CHECKING

from sslbayes._core.lazy import on_first_use

if TYPE_CHECKING:
    from sslbayes._core.errors import FitWarning
    from sslbayes.inference._compat import (
        Fit,
        evenly,
        from_groups,
        group,
        groups,
        set_group,
        thin,
        without_c_compiler,
    )
    from sslbayes.inference._methods.assemble import observed_data
    from sslbayes.inference._methods.dispatch import METHODS, fit
    from sslbayes.inference._methods.kfold import kfold, reloo
    from sslbayes.inference._methods.nested.latent import Latent
    from sslbayes.inference._methods.sparse.cholesky import factor_work
    from sslbayes.inference._model.backends import BULK
    from sslbayes.inference._model.bridge import KernelOp, PythonRV, observe
    from sslbayes.inference._model.describe import (
        FitInfo,
        describe,
        description_of,
        fit_data,
        fit_info,
        info_of,
        priors,
        with_options,
    )
    from sslbayes.inference._model.direct import Direct, PlainPriors
    from sslbayes.inference._model.gaussian import Values
    from sslbayes.inference._model.marginal import Marginal
    from sslbayes.inference._model.prior_text import prior_fields, require_distribution
    from sslbayes.inference._model.priors import (
        Prior,
        given_priors,
        merge_priors,
        parameters_of,
        prior_draws,
        prior_log_density,
        require_shape,
    )
    from sslbayes.inference._model.scales import create
    from sslbayes.inference._model.tailor import (
        Part,
        design_in,
        tailor,
        tailor_direct,
        tailor_gaussian,
        tailor_nuts,
    )
    from sslbayes.inference._parallel.cluster import client_in_use, scheduler
    from sslbayes.inference._parallel.jobs import (
        default_cores,
        in_threads,
        run_jobs,
        usable_cores,
        worker_count,
    )
    from sslbayes.inference._parallel.resume import Folder, default_cache, resumed
    from sslbayes.inference._results.cautions import Caution, keep_cautions
    from sslbayes.inference._results.check import Check, Problem, check, nearly_mixed
    from sslbayes.inference._results.compare import compare, dic, doubtful_units, loo, waic, weights
    from sslbayes.inference._results.draws import as_columns, element_names, end_to_end
    from sslbayes.inference._results.psis import effective_size
    from sslbayes.inference._results.sensitivity import sensitivity
    from sslbayes.inference._results.store import as_netcdf, load, save, write_netcdf

__getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "Caution",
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
    "reloo",
    "run_jobs",
    "save",
    "scheduler",
    "sensitivity",
    "set_group",
    "tailor",
    "thin",
    "weights",
]

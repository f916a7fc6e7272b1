"""The prey analysis's part of the report."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import kstest

from sslbayes._core.errors import DataError, DataWarning
from sslbayes._shared.intervals import interval_table, quantiles
from sslbayes.inference import Fit, fit_info, group
from sslbayes.prey import _plots
from sslbayes.prey._posterior import Fitted
from sslbayes.prey._range import distribution
from sslbayes.prey._spec import PARTS
from sslbayes.prey._stratified import design_index
from sslbayes.prey._summary import depth_curve, field_parameters, residuals
from sslbayes.prey._totals import index
from sslbayes.report import ASSUMPTIONS, Block, Section, interval, number

_MAPPED_YEARS, _OVER = 5, ("chain", "draw")
# Beyond these, an index is too vague to use, or is at odds with the design-based one.
_MAX_CV, _MAX_RATIO = 1.0, 1.3
_YEARLY = {
    "independent": "independent yearly fields",
    "ar1": "yearly fields that follow an AR(1) process",
    "random-walk": "yearly fields that follow a random walk",
}


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    """Every model's biomass, and the details of the best."""
    name, idata = next(iter(fits.items()))
    unlisted = [f"{x}_{y}noise" for x in PARTS for y in ("", "lasting_", "yearly_", "spline_")]
    unlisted += [f"{part}_level_with_fields" for part in PARTS]
    if fit_info(idata).method == "mle":
        return Section(["For biomass, maps and intervals, fit a posterior."], [], unlisted)
    fit = Fitted(idata, 1)
    # What they would say is put beside the results.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        finding, blocks = _biomass(fits, fit, seed)
    if fit.options.spatial and fit.options.on_mesh:
        blocks.append(_mesh_block(name, idata, fit, seed))
    elif fit.options.spatial:
        finding.append(_patchiness(idata, fit))
        blocks.append(_fields_block(name, idata, seed))
    if fit.options.depth:
        text = f"“{name}” against depth, averaged over its fields and years, at average covariates."
        curves = pd.concat(
            {k: interval_table(x) for k, x in depth_curve(idata).items()}, names=["variable"]
        )
        blocks.append(Block("Depth", [text, _plots.plot_depth(idata)], {"depth": curves}))
    values = residuals(idata, seed=0)  # As for the cautions.
    chance = kstest(values, "norm").pvalue
    text = (
        f"If “{name}” is right, these are standard normal, with no pattern. A Kolmogorov-Smirnov "
        f"test of that gives p = {chance:.2g}. They come from one posterior draw."
    )
    items: list[Any] = [text, _plots.plot_residuals(idata, seed=0)]
    blocks.append(Block("Residuals", items, {"residuals": values.to_dataframe()}))
    return Section(finding, [*blocks, _assumptions(name, fit)], unlisted)


def _assumptions(name: str, fit: Fitted) -> Block:
    options = fit.options
    terms = ["a level for each year", *["a curve in depth"] * options.depth]
    terms += [f"the effect of {each}" for each in (*options.covariates, *options.factors)]
    terms += ["a field that lasts across years"] * bool(options.lasting)
    if options.spatial and options.yearly != "none":
        terms.append(_YEARLY[options.yearly or "independent"])
    items = [
        "Densities are of what a trawl catches, which is only part of what is there. That part is "
        "taken to be the same in every year and place.",
        f"In “{name}”, catches are from the {options.family} family, with these terms: "
        f"{'; '.join(terms)}.",
        "Hauls were placed without regard to their catch, and ground that cannot be trawled is "
        "like that around it. Distances are straight lines, which ignore land.",
    ]
    return Block(ASSUMPTIONS, items)


def _rounded(ends: Any) -> str:
    return interval(*(float(f"{each:.3g}") for each in ends))


def _biomass(fits: Mapping[str, Fit], fit: Fitted, seed: int) -> tuple[list[str], list[Block]]:
    name, idata = next(iter(fits.items()))
    years = fit.years[-_MAPPED_YEARS:].tolist()
    if "grid_depth_m" not in fit.data:
        text = f"The values that “{name}” fits at the hauls of the latest surveys."
        block = Block("Maps", [_plots.plot_map(idata, years=years[-4:]), text], main=True)
        return ["There is no biomass index, as no grid of cells was given with the hauls."], [block]
    try:
        biomass = {model: index(each, seed=seed) for model, each in fits.items()}
    except DataError as error:
        return [f"There is no biomass index. {error}"], []
    notes = biomass[name].attrs["notes"].splitlines()
    known = biomass[name].dropna("year")
    if not known.size:
        return [" ".join(["There is no biomass index.", *notes])], []
    design = design_index(idata).reindex(year=known["year"])
    tables = {k: _index_table(x.sel(year=known["year"]), design) for k, x in biomass.items()}
    best = tables[name]
    shown = pd.DataFrame(
        {"year": best.index.astype(str)}
        | {f"“{k}”": list(map(_rounded, x.iloc[:, :3].to_numpy())) for k, x in tables.items()}
        | {
            label: [form(each) if np.isfinite(each) else "" for each in best[column]]
            for label, column, form in (
                ("mean", "mean", _three_figures),
                ("CV", "cv", "{:.2f}".format),
                ("design-based", "design_based", _three_figures),
                ("its CV", "design_cv", "{:.2f}".format),
                ("area surveyed", "surveyed_share", "{:.0%}".format),
            )
        }
    )
    text = (
        "Expected catch times area, summed over the grid in each draw: medians and 90% intervals, "
        f"then the mean and CV of “{name}”, for a stock assessment. The design-based index is the "
        f"hauls' mean catch times area, in {design.attrs['strata']}, and uses no model."
    )
    caption = f"Biomass of {fit.options.species}, by model and from the hauls' stratified mean."
    blocks = [
        Block("Biomass index", [_plots.plot_index(biomass, design=design), caption], main=True),
        Block("Biomass", [text, shown], {"biomass": pd.concat(tables, names=["model"])}),
    ]
    years, text = best.index[-_MAPPED_YEARS:].tolist(), f"“{name}” in the latest surveys."
    if fit.options.on_mesh:
        years = best.index[-_MAPPED_YEARS - 1 :].tolist()
    elif "grid_year" not in fit.data:  # Such a grid has no cells for an unobserved year.
        years.append(int(fit.years[-1]) + 1)
        text += " An unobserved year keeps only the pattern of depth."
    blocks.append(Block("Maps", [text, _plots.plot_map(idata, years=years, seed=seed)]))
    blocks.append(_distribution_block(name, idata, best.index.tolist(), seed))
    finding = " ".join([_latest(name, known, biomass[name].sizes["year"]), *notes])
    return [finding, *_doubts(best)], blocks


def _three_figures(value: float) -> str:
    return number(float(f"{value:.3g}"))


def _index_table(biomass: xr.DataArray, design: xr.Dataset) -> pd.DataFrame:
    return interval_table(biomass).assign(
        surveyed_share=biomass["surveyed_share"],
        extrapolated=biomass["extrapolated"],
        mean=biomass.mean(_OVER),
        cv=biomass.std(_OVER) / biomass.mean(_OVER),
        log_sd=np.log(biomass).std(_OVER),  # type: ignore[arg-type]
        design_based=design["biomass"],
        design_cv=design["se"] / design["biomass"],
    )


def _latest(name: str, known: xr.DataArray, years: int) -> str:
    whole = known.isel(year=~known["extrapolated"])
    latest = (whole if whole.size else known).isel(year=-1)
    finding = (
        f"By “{name}”, the biomass of {known.attrs['species']} over "
        f"{number(known.attrs['area_km2'])} km² was {_rounded(quantiles(latest))} in "
        f"{latest['year'].item()}: a median and 90% interval, in kg if the catches are in kg/km²."
    )
    if whole.sizes["year"] > 1:
        change = interval(*quantiles(latest / whole.isel(year=0)).round(2))
        finding += f" That is {change} times the biomass of {whole['year'][0].item()}."
    elif years > 1:
        finding += " No two years both surveyed all of it, so none are compared."
    return finding


def _doubts(table: pd.DataFrame) -> list[str]:
    doubts, both = [], table[(table["design_based"] > 0) & ~table["extrapolated"]]
    if (vague := table.index[table["cv"] > _MAX_CV].astype(str)).size:
        doubts.append(
            f"Caution: The index's CV is above {_MAX_CV:g} in {', '.join(vague)}, so its mean "
            "there rests on a few draws. Use the median and `log_sd` of biomass.csv."
        )
    if len(both):
        ratio = both["mean"].sum() / both["design_based"].sum()
        error = (
            np.linalg.norm(both["design_cv"] * both["design_based"]) / both["design_based"].sum()
        )
        if abs(np.log(ratio)) > max(np.log(_MAX_RATIO), 2 * np.nan_to_num(error, nan=np.inf)):
            doubts.append(
                f"Caution: Over all years the index is {ratio:.2g} times the design-based one. "
                "Either the hauls are uneven over the grid, or the model overreaches where they "
                "are few. Compare another family or mesh before using its scale."
            )
    return doubts


def _distribution_block(name: str, idata: Fit, years: list[int], seed: int) -> Block:
    found = distribution(idata, years=years, seed=seed)
    tables = {str(k): interval_table(x) for k, x in found.items()}
    shown = {"year": list(map(str, years))}
    for variable, table in tables.items():
        label = variable.replace("_m", " (m)").replace("_km2", " (km²)").replace("_", " ")
        form = "{:.2f} ({:.2f} to {:.2f})".format if "itude" in variable else None
        shown[label] = [form(*x) if form else _rounded(x) for x in table.to_numpy()]
    text = (
        f"By “{name}”: the mean position of the biomass, and the area that it would fill at the "
        "density that the average fish is in. Medians and 90% intervals."
    )
    if partly := [str(x) for x in found["year"].values[found["extrapolated"].values]]:
        text += f" The grid was only partly surveyed in {', '.join(partly)}."
    whole = pd.concat(tables, names=["variable"]).join(found["extrapolated"].to_series())
    items: list[Any] = [text, pd.DataFrame(shown)]
    return Block("Centre of gravity and area occupied", items, {"distribution": whole})


def _at_range(fit: Fitted) -> str:
    return "48%" if fit.options.covariance == "matern" else "37%"


def _patchiness(idata: Fit, fit: Fitted) -> str:
    posterior = group(idata, "posterior")
    zero, density = (interval(*quantiles(posterior[f"{part}_range_km"])) for part in PARTS)
    return (
        f"In a typical year, correlation falls to {_at_range(fit)} over {density} km for the "
        f"density of fish, and over {zero} km for their presence."
    )


def _mesh_block(name: str, idata: Fit, fit: Fitted, seed: int) -> Block:
    posterior, km = group(idata, "posterior"), fit.data["mesh_km"].item()
    kinds = "range_km", "lasting_sd", "yearly_sd", "autocorrelation"
    names = [f"{x}_{y}" for x in fit.options.parts for y in kinds if f"{x}_{y}" in posterior]
    table = interval_table(posterior[names].to_dataarray("parameter"))
    shown = {"parameter": names, "estimate": [interval(*row) for row in table.to_numpy()]}
    text = (
        f"The fields of “{name}”, as medians and 90% intervals. Correlation is {_at_range(fit)} at "
        f"the range, and 14% at twice it. The mesh has {fit.data.sizes['node']:,} nodes, about "
        f"{km:.3g} km apart. Maps are smoothed at that scale."
    )
    if min(posterior[x].median() for x in names if x.endswith("_km")) < km / 2:
        text += " Patches are smaller than that, so the range is only an upper limit on their size."
    files = {"fields": table}
    if "zero" in fit.options.parts:
        files["foraging-fields"] = field_parameters(idata, seed=seed).to_dataframe()
    return Block("Patchiness", [text, pd.DataFrame(shown)], files)


def _fields_block(name: str, idata: Fit, seed: int) -> Block:
    posterior, tables = group(idata, "posterior"), {}
    for part in PARTS:
        tables[f"{part}: variance"] = interval_table(posterior[f"yearly_{part}_variance"])
        tables[f"{part}: range (km)"] = interval_table(1 / posterior[f"yearly_{part}_decay"])
    tables["dispersion"] = interval_table(posterior["yearly_dispersion"])
    shown = pd.DataFrame(
        {"year": posterior["year"].to_numpy().astype(str)}
        | {k: [interval(*row) for row in x.to_numpy()] for k, x in tables.items()}
    )
    text = (
        f"The fields of “{name}”, as medians and 90% intervals. The range is the distance at which "
        f"correlation is {_at_range(Fitted(idata, 1))}. foraging-fields.csv has draws for an "
        "unobserved year."
    )
    files = {
        "fields": pd.concat(tables, names=["parameter"]),
        "foraging-fields": field_parameters(idata, seed=seed).to_dataframe(),
    }
    return Block("Patchiness", [text, shown], files)

"""The library's messages, respelled for someone who typed flags."""

import re

_KEYWORDS = (
    "bad_sites|bbox|calendar|date_column|decimal|distance|encoding|max_distance|max_missing|"
    "min_blocks|missing|mu|neighbours|season|sheet|sigma|sigma_link|site_column|sites|stations|"
    "stride|tail|units|variable|xi|years|at|cache|url|duration|aggregate|scaling|threshold|"
    "borrow|factual|counterfactual|mu_link|geometry|history|window|step|absent|first_line|columns"
)
_PHRASES = {
    "missing=[]": "--missing none",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "keep_flagged=True": "--keep-flagged",
    "sites=[...]": "--sites",
    "years=(first, last)": "--years FIRST-LAST",
    "bbox=[west, south, east, north]": "--bbox WEST,SOUTH,EAST,NORTH",
    "read_daily(..., stations=...)": "--stations",
    "make_blocks(covariates=...)": "--index NAME=FILE",
    "threshold=Largest(1), or fit_pairwise": "--largest 1, or --method pairwise",
    'threshold="auto"': "--threshold auto",
    "threshold='auto'": "--threshold auto",
    'search_dependence(margins, "all")': "--family search",
    "an Inverted family or a MaxMixture": "--fading inverted or mixture",
    "later=True": "--later",
    "subdaily=True, and a duration to make_blocks": "--subdaily with --duration",
    "subdaily=True": "--subdaily",
    "subdaily= out": "--subdaily out",
    "running_totals=True": "--running-totals",
    "or False if the values are amounts": "or --no-running-totals if the values are amounts",
    "wide=True": "--wide",
    "wide=False": "--no-wide",
    "Read it with blocks_from_maxima": "Read it with --maxima",
    "'' skips a column": "an empty name skips a column",
    "method='nuts'": "--sampler nuts",
    "method='laplace'": "--sampler laplace",
    "BrownResnick(nugget=None)": "--family brown-resnick --fix nugget=free",
    "; sample_stats.outside_support marks them": "",
    " `missing` counts them.": "",
    " `share_infinite` has the shares.": "",
    " ranks=True keeps them.": "",
    ", or use profile_interval": "",
    "Raise target_accept, or use firmer priors": "Share a term between sites, or pool more of them",
    "sample by NUTS with adjust='vertical'": "use --sampler nuts",
    "The table's `note` column says why": "The report's table of models says why",
    "with read_daily": "without --maxima",
    "use blocks_from_maxima": "use --maxima",
    "use Level(...)": "use --level",
    " describe_data(blocks) lists them.": "",
}
_DAILY_STEPS = "For daily totals of rain, or daily means of anything else, give --step 1D."
_QUOTED = r"'(.*?)'"


def in_flags(message: str) -> str:
    """A message of the library, with its keyword arguments spelled as the command's flags."""
    for phrase, flags in _PHRASES.items():
        message = message.replace(phrase, flags)
    message = re.sub(r"For [^.]*call resample.*? on the result\.", _DAILY_STEPS, message)
    message = re.sub(
        r"(, )?columns=\[(.*?)\]",
        lambda found: (
            " " * bool(found[1]) + f"--columns '{','.join(re.findall(_QUOTED, found[2]))}'"
        ),
        message,
    )
    message = re.sub(r"(?:fit\.)?with_(correction|tail)\(['\"]([\w-]+)['\"]\)", r"--\1 \2", message)
    return re.sub(
        rf"(?<![\w/.-])({_KEYWORDS})=(?=([-\w'\"(\[]?))",
        lambda found: "--" + found[1].replace("_", "-") + (" " if found[2] else ""),
        message,
    )

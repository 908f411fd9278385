"""Percolator's command line. It is not click's: a value may start with a dash, and ``-RT`` is one option."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..schemas.errors import InputError, UsageError
from ..schemas.percolator_job import Job

_ENZYMES = (
    "trypsin", "trypsinp", "chymotrypsin", "elastase", "pepsin", "proteinasek", "thermolysin", "lys-n", "lys-c",
    "arg-c", "asp-n", "glu-c", "no_enzyme",
)  # fmt: skip
_FIDO = re.compile(r"-[AabGqdTCEH]|--fido-.*")
_XML_INPUT = ("-k", "--xml-in", "-e", "--stdinput-xml")
_SILENT = ("-s", "--no-schema-validation", "--no-analytics")


class Value(NamedTuple):
    """What an option takes: a word for the help, and how to read it. Reading raises ValueError if it does not fit."""

    shown: str
    read: Callable[[str], Any]


def _between(kind: type, low: float, high: float) -> Value:
    def read(text: str) -> Any:
        if not low <= kind(text) <= high:
            raise ValueError
        return kind(text)

    return Value(f"{low:.10g}..{high:.10g}", read)


def _among(*choices: str) -> Value:
    return Value("|".join(choices), lambda text: choices[choices.index(text.lower())])


_FILE, _TEXT, _NUMBER, _RATE = Value("FILE", Path), Value("TEXT", str), Value("NUMBER", float), _between(float, 0, 1)


class Option(NamedTuple):
    """One option. Its field in `Job` is named after its first long spelling, unless another is given."""

    spellings: str
    value: Value | None
    help: str
    field: str = ""

    @property
    def name(self) -> str:
        return self.field or next(word for word in self.spellings.split() if word[:2] == "--")[2:].replace("-", "_")


HONOURED = (
    Option("-m --results-psms", _FILE, "Write the target PSMs here."),
    Option("-M --decoy-results-psms", _FILE, "Write the decoy PSMs here."),
    Option("-r --results-peptides --results", _FILE, "Write the target peptides here, not to standard output."),
    Option("-B --decoy-results-peptides --decoy-results", _FILE, "Write the decoy peptides here."),
    Option("-l --results-proteins", _FILE, "With -f: write the target proteins here."),
    Option("-L --decoy-results-proteins", _FILE, "With -f: write the decoy proteins here."),
    Option("-X --xmloutput --xml-output", _FILE, "Write Percolator's XML here."),
    Option("-Z --decoy-xml-output", None, "Put the decoys into that XML too."),
    Option("-Q --pepxml-output", _FILE, "Write the PSMs as pepXML here."),
    Option("-J --tab-out", _FILE, "Write the input again, with standardised features."),
    Option("-RT --output-retention-time", None, "Add the column rt."),
    Option("-U --only-psms", None, "Report no peptides."),
    Option("-j --tab-in", _FILE, "An input, as an option."),
    Option("--stdinput-tab --stdinput", None, "Read standard input."),
    Option("-Y --post-processing-tdc", None, "Keep the best row of each file name, ScanNr and ExpMass."),
    Option("-y --post-processing-mix-max --post-processing-qvality", None, "Keep all rows, with mix-max q-values."),
    Option("-I --search-input", _among("auto", "concatenated", "separate"), "How the decoys were searched."),
    Option("-o --no-terminate", None, "Write tables also for an input that cannot be rescored."),
    Option("-t --testFDR", _RATE, "The FDR of the counts in the log.", "test_fdr"),
    Option(
        "-F --trainFDR", _RATE, "The FDR of positive examples in Percolator's method; 0 for that of -t.", "train_fdr"
    ),
    Option("--train-fdr-initial", _RATE, "The same for its first iteration."),
    Option("-i --maxiter", _between(int, 0, 1000), "Its number of iterations; 0 keeps the starting score."),
    Option("-O --override", None, "Keep its model, even if the start was better."),
    Option("-V --default-direction", _TEXT, "The feature to start from; with a leading - if lower is better."),
    Option("-w --weights", _FILE, "Write the weights here. This chooses Percolator's method."),
    Option("-W --init-weights", _FILE, "Start from these weights. So does this."),
    Option("--static", None, "Apply the weights of -W without training."),
    Option("--reset-algorithm", None, "Use RESET, and report one row for each peptide."),
    Option("-N --subset-max-train", _between(int, 0, 10**8), "Train on about this many rows at most; 0 for no limit."),
    Option("-S --seed", _between(int, 1, 20_000), "Decides folds and ties."),
    Option("-f --picked-protein", Value("FASTA|auto", str), "Report proteins; auto groups none."),
    Option("-P --protein-decoy-pattern --pattern --fido-pattern", _TEXT, "The prefix that pairs decoy proteins."),
    Option("-z --protein-enzyme", _among(*_ENZYMES), "Has no effect, since groups follow the observed peptides."),
    Option("-g --protein-report-duplicates", None, "Name a group by all proteins that have its peptides."),
    Option("-c --protein-report-fragments", None, "Name it also by those that have only some of them."),
    Option("-K --protein-name-separator", _TEXT, "Proteins stand in one field, with this between them."),
    Option("--spectral-counting-fdr", _RATE, "Count each protein's PSMs at this FDR."),
    Option("--parameter-file", _FILE, "More options, which outrank those given here."),
    Option("--num-threads", _between(int, 1, 128), "The most threads to use."),
    Option("-v --verbose", _between(int, 0, 10), "With 0, print only warnings."),
)
IGNORED = (
    *(Option(spellings, _NUMBER, "") for spellings in ("-p --Cpos", "-n --Cneg", "--nested-xval-bins")),
    *(
        Option(spellings, None, "")
        for spellings in ("-x --quick-validation", "-u --unitnorm", "-R --test-each-iteration")
    ),
    *(Option(spellings, None, "") for spellings in ("-D --doc", "--klammer", "--train-best-positive")),
    *(Option(spellings, None, "") for spellings in ("--irls-pep", "--pava-pep", "--ip-pep", "--composition-match")),
)
OPTIONS = {spelling: option for option in (*HONOURED, *IGNORED) for spelling in option.spellings.split()}


class Arguments(NamedTuple):
    """The values of the options by field, the inputs, and the options that are ignored."""

    values: dict[str, Any]
    inputs: list[Path]
    ignored: list[str]


def _option_named(word: str) -> Option:
    if word in OPTIONS:
        return OPTIONS[word]
    if word in _XML_INPUT:
        raise UsageError(f"{word} reads Percolator's old XML input, which psmsift does not", "Give a PIN file.")
    if _FIDO.fullmatch(word):
        raise UsageError(f"{word} belongs to Fido, which psmsift does not have", "Use -f for proteins.")
    raise UsageError(f"There is no option {word}", "See --help.")


def _read_value(word: str, value: Value, text: str | None) -> Any:
    try:
        if text is None:
            raise ValueError
        return value.read(text)
    except ValueError:
        raise UsageError(
            f"{word} {'lacks its value' if text is None else f'is {text!r}'}", f"Give {value.shown}."
        ) from None


def _read_words(words: Sequence[str], found: Arguments) -> None:
    waiting = list(words)
    while waiting:
        word = waiting.pop(0)
        if not word.startswith("-"):
            found.inputs.append(Path(word))
            continue
        if word in _SILENT:
            continue
        has_input = bool(found.inputs or found.values.get("stdinput_tab"))
        # Up to Percolator 3.05, -K was a flag.
        if word == "-K" and (not waiting or waiting[0] in OPTIONS or (len(waiting) == 1 and not has_input)):
            word = "--klammer"
        word, equals, attached = word.partition("=") if word.startswith("--") else (word, "", "")
        option = _option_named(word)
        if option.name == "doc" and waiting and waiting[0].isdigit():
            waiting.pop(0)
        elif equals and option.value is None and option.name != "doc":
            raise UsageError(f"{word} takes no value", "Give it alone.")
        value = True
        if option.value:
            value = _read_value(word, option.value, attached if equals else waiting.pop(0) if waiting else None)
        if option in IGNORED:
            found.ignored.append(word)
        elif option.name == "tab_in":
            found.inputs.append(Path(str(value)))
        else:
            found.values[option.name] = value


def parse(words: Sequence[str], method: str | None) -> tuple[Job, list[str]]:
    """Read the command line. Returns the job, and the options that were given but have no effect."""
    found = Arguments({}, [], [])
    _read_words(words, found)
    if path := found.values.pop("parameter_file", None):
        try:
            text = path.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", "Check the path.", path) from None
        _read_words(re.sub(r"(?m)(^|\s)#.*", "", text).split(), found)
        found.values.pop("parameter_file", None)
    job = Job(**found.values, inputs=tuple(found.inputs), command_line=shlex.join(words), method=method)
    return job, list(dict.fromkeys(found.ignored))


def help_text() -> str:
    """List the options."""
    lines = []
    for option in HONOURED:
        lines += [f"  {', '.join(option.spellings.split())} {option.value.shown if option.value else ''}".rstrip()]
        lines += [f"      {option.help}"]
    ignored = ", ".join(option.spellings.split()[-1] for option in IGNORED)
    return "\n".join(["Options:", *lines, "", f"Accepted and ignored: {ignored}"])

"""What one run of ``psmsift-percolator`` is asked to do. Importing this loads nothing heavy."""

from dataclasses import dataclass
from pathlib import Path

from .errors import UsageError


@dataclass(frozen=True, kw_only=True)
class Job:
    """Percolator's options, mostly under their long names."""

    inputs: tuple[Path, ...] = ()
    command_line: str = ""
    method: str | None = None  # from the environment
    stdinput_tab: bool = False
    results_psms: Path | None = None
    decoy_results_psms: Path | None = None
    results_peptides: Path | None = None
    decoy_results_peptides: Path | None = None
    results_proteins: Path | None = None
    decoy_results_proteins: Path | None = None
    xmloutput: Path | None = None
    pepxml_output: Path | None = None
    tab_out: Path | None = None
    weights: Path | None = None
    decoy_xml_output: bool = False
    output_retention_time: bool = False
    only_psms: bool = False
    post_processing_tdc: bool = False
    post_processing_mix_max: bool = False
    search_input: str = "auto"
    no_terminate: bool = False
    test_fdr: float = 0.01
    train_fdr: float = 0.01
    train_fdr_initial: float = 0.0
    maxiter: int = 10
    seed: int = 1
    subset_max_train: int = 0
    num_threads: int = 3
    verbose: int = 2
    init_weights: Path | None = None
    static: bool = False
    override: bool = False
    default_direction: str | None = None
    reset_algorithm: bool = False
    picked_protein: str | None = None
    protein_decoy_pattern: str = "auto"
    protein_enzyme: str = "trypsin"
    protein_report_duplicates: bool = False
    protein_report_fragments: bool = False
    protein_name_separator: str = "\t"
    spectral_counting_fdr: float | None = None

    def __post_init__(self) -> None:
        if bool(self.inputs) == self.stdinput_tab:
            problem = "Standard input cannot be combined with a file" if self.inputs else "There is no input"
            raise UsageError(problem, "Give PIN files, or --stdinput-tab.")
        if self.post_processing_mix_max and (self.post_processing_tdc or self.search_input == "concatenated"):
            raise UsageError("-y goes with neither -Y nor -I concatenated", "Leave one of them out.")
        if self.static and self.init_weights is None:
            raise UsageError("--static needs weights", "Give them with -W.")
        if self.reset_algorithm and (self.init_weights or self.weights or not self.maxiter):
            raise UsageError("--reset-algorithm goes with none of -w, -W and -i 0", "Leave one of them out.")
        if self.method not in (None, "auto", "percolator"):
            raise UsageError(f"PSMSIFT_METHOD is {self.method!r}", "Set it to auto or percolator, or unset it.")

    @property
    def competes(self) -> bool:
        """Whether only the best row of each spectrum is reported."""
        return self.reset_algorithm or (self.post_processing_tdc and self.search_input != "concatenated")

    def uses_mix_max(self, looks_separate: bool) -> bool:
        """Tell whether q-values are by mix-max, given whether any spectrum has both a target and a decoy."""
        if self.competes or self.search_input == "concatenated":
            return False
        return self.post_processing_mix_max or self.search_input == "separate" or looks_separate

    @property
    def table_files(self) -> dict[tuple[str, bool], Path | None]:
        """The file of each table that is written, by level and whether it has the decoys. None is standard output."""
        psms = (self.results_psms, self.decoy_results_psms)
        peptides = (self.results_peptides, self.decoy_results_peptides)
        files = {"psms": psms, "peptides": peptides}
        if self.only_psms:  # old Mascot servers get their PSMs through the peptides' options
            files = {"psms": (psms[0] or peptides[0], psms[1] or peptides[1])}
        printed = [list(files)[-1]]
        if self.picked_protein:
            files["proteins"] = (self.results_proteins, self.decoy_results_proteins)
            printed += [] if any(files["proteins"]) else ["proteins"]
        return {
            (level, is_decoy): path
            for level, paths in files.items()
            for is_decoy, path in zip((False, True), paths, strict=True)
            if path or (level in printed and not is_decoy)
        }

    @property
    def outputs(self) -> list[Path]:
        """Every file that is written."""
        others = (self.xmloutput, self.pepxml_output, self.tab_out, self.weights)
        return [path for path in (*self.table_files.values(), *others) if path]

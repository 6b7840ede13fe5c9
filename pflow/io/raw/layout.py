"""The sections of a RAW file and the fields of their records, under PSS/E's names, for versions 23 to 36."""

VERSIONS = range(23, 37)
FIRST_WITH_WINDINGS = 28  # before it, a transformer is a branch with a ratio

# The sections after the header and the system-wide block, in order, each with the first and last version to have it.
# Version 23 ends at the transfers, but other programs write it with the two empty sections that follow.
_SECTIONS = (
    ("bus", 23, 36),
    ("load", 24, 36),
    ("fixed shunt", 31, 36),
    ("voltage droop control", 36, 36),
    ("generator", 23, 36),
    ("rating set", 36, 36),
    ("branch", 23, 36),
    ("switching device", 34, 36),
    ("transformer adjustment", 23, FIRST_WITH_WINDINGS - 1),
    ("transformer", FIRST_WITH_WINDINGS, 36),
    ("area", 23, 36),
    ("two-terminal DC", 23, 36),
    ("VSC DC line", 29, 36),
    ("switched shunt", 23, 30),
    *((name, 23, 36) for name in ("impedance correction", "multi-terminal DC", "multi-section line", "zone")),
    *((name, 23, 36) for name in ("inter-area transfer", "owner", "FACTS device")),
    ("switched shunt", 31, 36),
    ("GNE device", 32, 36),
    ("induction machine", 33, 36),
    *((name, 36, 36) for name in ("load type", "interface", "interface element")),
    ("substation", 34, 36),
)


def sections(version: int) -> list[str]:
    """The sections of a version, in order."""
    return [name for name, first, last in _SECTIONS if first <= version <= last]


def _numbered(count: int, *names: str) -> str:
    return " ".join(f"{name}{k}" for k in range(1, count + 1) for name in names)


_OWNERS, _RATES = _numbered(4, "O", "F"), _numbered(12, "RATE")
_LOAD = "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF"
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_CONVERTER = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG"
_FACTS = "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX"
_TAPS = "RMA RMI VMA VMI NTP TAB CR CX"

# The control of a winding by the size of COD, the mode and control of a switched shunt by MODSW, and a switch by STYPE.
WINDING_CONTROLS = ("", "voltage", "mvar", "mw", "dc_line", "mw_asymmetric")
SHUNT_MODES = ("locked", "discrete", "continuous", *["discrete"] * 4)
SHUNT_CONTROLS = (*["voltage"] * 3, "gen_mvar", "converter_mvar", "shunt_mvar", "svc_mvar")
SWITCH_KINDS = ("switch", "switch", "breaker", "disconnector")
# Before version 34 a switch is a branch whose circuit starts with one of these.
SWITCH_MARKS = {"@": "breaker", "*": "disconnector"}
BLOCKS = 8  # of a switched shunt

# For each kind of record, its fields from a version on. Those after the last that is read are left out.
_FIELDS = {
    "header": {23: "IC SBASE REV XFRRAT NXFRAT"},
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        24: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {23: _LOAD.partition(" SCALE")[0], 30: _LOAD, 36: f"{_LOAD} LOADTYPE NAME"},
    "fixed shunt": {23: "I ID STATUS GL BL", 36: "I ID STATUS GL BL NAME"},
    "generator": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
        36: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF DROOPNAME NAME",
    },
    "voltage droop control": {23: "NAME STATUS"},
    "rating set": {23: f"NAME DESCRIPTION {_RATES}"},
    "branch": {
        23: "I J CKT R X B RATE1 RATE2 RATE3 RATIO ANGLE GI BI GJ BJ STAT",
        FIRST_WITH_WINDINGS: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
        36: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT FLAG MET",
    },
    "switching device": {
        23: f"I J CKT X {_RATES} STAT NSTAT MET STYPE NAME",
        36: "I J CKT X RSETNAM STAT NSTAT MET STYPE NAME",
    },
    "transformer adjustment": {23: "I J CKT ICONT RMA RMI VMA VMI STEP TABLE CNTRL"},
    "transformer": {23: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "transformer impedance": {23: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "transformer winding": {
        23: f"WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT {_TAPS}",
        34: f"WINDV NOMV ANG {_RATES} COD CONT {_TAPS}",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE {_TAPS}",
    },
    "area": {23: "I ISW PDES PTOL ARNAME"},
    "two-terminal DC": {23: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI"},
    "DC converter": {23: f"{_CONVERTER} IF IT ID XCAP", 35: f"{_CONVERTER} ND IF IT ID XCAP"},
    "VSC DC line": {23: "NAME MDC RDC"},
    "VSC converter": {23: f"{_VSC} RMPCT", 35: f"{_VSC} NREG RMPCT"},
    "multi-terminal DC": {23: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "multi-terminal converter": {23: "IB N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"},
    "FACTS device": {
        23: f"{_FACTS} OWNER SET1 SET2 VSREF",
        30: f"{_FACTS} RMPCT OWNER SET1 SET2 VSREF FCREG",
    },
    "switched shunt": {
        23: f"I MODSW VSWHI VSWLO SWREG BINIT {_numbered(8, 'N', 'B')}",
        29: f"I MODSW VSWHI VSWLO SWREG RMIDNT BINIT {_numbered(8, 'N', 'B')}",
        30: f"I MODSW VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_numbered(8, 'N', 'B')}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_numbered(8, 'N', 'B')}",
        35: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT {_numbered(8, 'S', 'N', 'B')}",
        36: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT NAME {_numbered(8, 'S', 'N', 'B')}",
    },
    "induction machine": {
        23: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET",
        36: "I ID STAT SCODE DCODE AREA ZONE OWNER NAME TCODE BCODE MBASE RATEKV PCODE PSET",
    },
}


def fields(kind: str, version: int) -> list[str]:
    """The fields of one kind of record."""
    layouts = _FIELDS[kind]
    return layouts[max(first for first in layouts if first <= version)].split()

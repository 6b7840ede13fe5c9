"""The sections of a RAW file and the fields of their records, under PSS/E's names, for versions 30 to 35."""

VERSIONS = range(30, 36)


def sections(version: int) -> list[str]:
    """The sections after the header and the system-wide block, in order."""
    names = ["bus", "load", *["fixed shunt"] * (version > 30), "generator", "branch"]
    names += [*["switching device"] * (version > 33), "transformer", "area", "two-terminal DC", "VSC DC line"]
    names += [*["switched shunt"] * (version == 30), "impedance correction", "multi-terminal DC"]
    names += ["multi-section line", "zone", "inter-area transfer", "owner", "FACTS device"]
    return names + ["switched shunt", "GNE device", "induction machine", "substation"][: min(version - 30, 4)]


def _numbered(count: int, *names: str) -> str:
    return " ".join(f"{name}{k}" for k in range(1, count + 1) for name in names)


_OWNERS, _RATES = _numbered(4, "O", "F"), _numbered(12, "RATE")
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_CONVERTER = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG"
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
    "header": {30: "IC SBASE REV XFRRAT NXFRAT"},
    "bus": {
        30: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {30: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF"},
    "fixed shunt": {30: "I ID STATUS GL BL"},
    "generator": {
        30: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    },
    "branch": {
        30: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
    },
    "switching device": {30: f"I J CKT X {_RATES} STAT NSTAT MET STYPE NAME"},
    "transformer": {30: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "transformer impedance": {30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "transformer winding": {
        30: f"WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT {_TAPS}",
        34: f"WINDV NOMV ANG {_RATES} COD CONT {_TAPS}",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE {_TAPS}",
    },
    "area": {30: "I ISW PDES PTOL ARNAME"},
    "two-terminal DC": {30: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI"},
    "DC converter": {30: f"{_CONVERTER} IF IT ID XCAP", 35: f"{_CONVERTER} ND IF IT ID XCAP"},
    "VSC DC line": {30: "NAME MDC RDC"},
    "VSC converter": {30: f"{_VSC} RMPCT", 35: f"{_VSC} NREG RMPCT"},
    "multi-terminal DC": {30: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "multi-terminal converter": {30: "IB N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"},
    "FACTS device": {
        30: "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2 VSREF FCREG"
    },
    "switched shunt": {
        30: f"I MODSW VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_numbered(8, 'N', 'B')}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_numbered(8, 'N', 'B')}",
        35: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT {_numbered(8, 'S', 'N', 'B')}",
    },
    "induction machine": {30: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"},
}


def fields(kind: str, version: int) -> list[str]:
    """The fields of one kind of record."""
    layouts = _FIELDS[kind]
    return layouts[max(first for first in layouts if first <= version)].split()

"""The names of channels: how they are compared, and under which well-known exports log each quantity."""

import re
import unicodedata
from functools import lru_cache

from polymodels.tables import units

# In order of preference. A quantity's own name comes before all of them.
_NAMES = {
    "time": "Date_time TimeStamp TimeStampUTC Time_UTC Date_and_time TimeStamp_StartFormat Date Datum Zeitstempel",
    "turbine": "Wind_turbine_name StationId Turbine_name Turbine_id TurbId WTG asset_id Station Name Id",
    "power": "P_avg ActivePower wtc_ActPower_mean Turbine_Power Power_avg Power_mean WTUR_W GenPwr Patv LV_ActivePower",
    "power_setpoint": "Active_power_setpoint Setpoint Power_limit Active_power_limit Power_reference "
    "wtc_PowerRef_endvalue",
    "wind_speed": "Ws_avg wtc_AcWindSp_mean Turbine_Wind_Speed_Mean uWind_80m Wind_speed_avg Wind_speed_mean "
    "WMET_HorWdSpd WS_ms_Avg Spd80mN Wind1VelX WindVxi Wind WS Wspd",
    "wind_direction": "Wa_c_avg Wa_avg wtc_ActualWindDirection_mean Wind_direction_avg Wind_direction_mean "
    "WMET_HorWdDir WindDir WindDir_D1_WVT Dir78mS WD_Nacelle Direction WD Wdir",
    "nacelle_direction": "Na_c_avg Ya_avg wtc_NacelPos_mean Nacelle_position Nacelle_angle NacYaw Yaw Yaw_angle "
    "Yaw_position Ndir",
    "misalignment": "Va_avg Vane_position Yaw_error NacYawErr Relative_wind_direction",
    "pitch": "Ba_avg wtc_PitcPosA_mean Pitch_angle BldPitch1 Pab1",
    "rotor_speed": "Rs_avg wtc_MainSRpm_mean RotSpeed Rotor_rpm",
    "generator_speed": "Ds_avg wtc_GenRpm_mean GenSpeed Generator_rpm GenRpm",
    "torque": "Rm_avg LSSDW_Tq RotTorq GenTq",
    "temperature": "Ot_avg wtc_AmbieTmp_mean Outdoor_temperature Ambient_temperature AmbientTemp T2m",
    "density": "Turbine_Density Air_density",
}
ALIASES = {quantity: (quantity, *names.split()) for quantity, names in _NAMES.items()}
KINDS = {
    **dict.fromkeys(("power", "power_setpoint"), units.POWER),
    **dict.fromkeys(("wind_direction", "nacelle_direction", "misalignment", "pitch"), units.ANGLE),
    **dict.fromkeys(("rotor_speed", "generator_speed"), units.ROTATION),
    "wind_speed": units.SPEED,
    "torque": units.TORQUE,
    "density": units.DENSITY,
}

# Masts put the height in the name, as in "Mast - 96.0m Wind Speed Mean". These match keys.
_PATTERNS = {
    "wind_speed": re.compile(r"(mast\d+m)?windspeed(\d+m)?(mean|avg)?|(spd|ws)\d+m[nsew]?(avg)?"),
    "wind_direction": re.compile(r"(mast\d+m)?winddirection(\d+m)?(mean|avg)?|(dir|wd)\d+m[nsew]?(avg)?"),
}
_MEAN = re.compile(r"^(mean|avg|average)|(mean|avg|average)$")
_NAME_WITH_UNIT = re.compile(r"(.+?)[\s_]*[(\[\uff08\uff3b\u3010]([^()\[\]]*)[)\]\uff09\uff3d\u3011]")  # full-width too


def fold(name: str) -> str:
    """A name without its case and word breaks. A problem's states are compared so, which keeps x and x' apart."""
    return re.sub(r"[\s_\-#]+", "", name).casefold()


def key(name: str) -> str:
    """A name's letters and digits alone, by which the names in exports are compared."""
    return re.sub(r"[\W_]+", "", name).casefold()


def tidy(text: str) -> str:
    """A label without the differences that cannot be seen: kinds of blank, and marks of no width."""
    return " ".join(re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def split_unit(heading: str) -> tuple[str, str]:
    """The name and unit in a heading such as `RotSpeed (rpm)`; the unit may be empty."""
    match = _NAME_WITH_UNIT.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], match[2].strip()) if match else (heading, "")


_BY_KEY = {key(name): quantity for quantity, names in ALIASES.items() for name in names}


def unit_in_name(name: str, kind: units.Kind) -> str:
    """The unit that ends a name. A well-known name has none: the W of WTUR_W means active power."""
    return "" if key(name) in _BY_KEY else kind.in_name(name)


@lru_cache(maxsize=10_000)
def quantity_of(name: str) -> str | None:
    """The quantity that a well-known name stands for, with or without a word for the mean and a unit at its end."""
    if len(name) > 100:
        return None
    if key(name) in _BY_KEY:
        return _BY_KEY[key(name)]
    for quantity, kind in KINDS.items():
        for bare in {key(name), key(name.removesuffix(kind.in_name(name)))}:
            pattern = _PATTERNS.get(quantity)
            if quantity in (_BY_KEY.get(bare), _BY_KEY.get(_MEAN.sub("", bare))) or (
                pattern and pattern.fullmatch(bare)
            ):
                return quantity
    return None

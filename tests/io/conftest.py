import pytest


@pytest.fixture
def dly_line():
    """Make a line of a .dly file from {day: (value, measurement, quality and source flags)}."""

    def make(element, days, month="200001", station="USC00000001"):
        fields = (days.get(day, (-9999, "   ")) for day in range(1, 32))
        return f"{station}{month}{element}" + "".join(f"{v:5}{f}" for v, f in fields) + "\n"

    return make


def _days(row, *cells):
    return "".join(row.format(day, cell) + "\n" for day, cell in enumerate(cells, 1))


@pytest.fixture(scope="session")
def archives():
    """Made-up files in the layouts of national archives, from 1 January 2000."""
    canada = "Date/Time,Year,Month,Day,Data Quality,Max Temp (°C),Max Temp Flag,Total Rain (mm),"
    canada += "Total Rain Flag,Total Precip (mm),Total Precip Flag\n"
    canada_row = "2000-01-0{0},2000,01,0{0},†,-0.1,,,M,{1}"
    return {
        "knmi": "RH = amount (in 0.1 mm)\n\n# STN,YYYYMMDD,   TX,   RH\n\n"
        + _days("  260,2000010{},   -1,{:>5}", 58, -1, "", 9999),
        "knmi gauges": "STN,YYYYMMDD,   RD,   SX,\n"
        + _days("967,2000010{},{:>5},     ,", 13, "", 0),
        "dwd": "STATIONS_ID;MESS_DATUM;QN_4; RSK;RSKF; TXK;eor\n"
        + _days("   420;2000010{};  10;{};   6;-0.1;eor", 1.5, -999, 0.0),
        "bom": "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
        "(millimetres),Period over which rainfall was measured (days),Quality\n"
        + _days("IDCJAC0009,066062,2000,01,0{},{}", "3.2,1,Y", "0.0,,Y", "80,2,Y", "0.4,1,N"),
        "canada": '"Latitude","45.50"\n"Longitude","-0.75"\n"Climate Identifier","702S006"\n\n'
        + canada
        + _days(canada_row, "2.8,", "0.0,T", "0.0,C", "70,A", ",M", "1.2,E"),
        "canada, new": "Longitude (x),Latitude (y),Station Name,Climate ID,"
        + canada
        + _days("-0.75,45.5,DORVAL,702S006," + canada_row, "2.8,", "9,^"),
        "midas": "location,G,45.5,-0.75\ndate_valid,G,2000-01-01 00:00:00,2000-12-31 23:59:59\n"
        "data\nob_date,id,id_type,ob_day_cnt,prcp_amt,prcp_amt_q\n"
        + _days(
            "2000-01-0{} 00:00:00,27,RAIN,{}",
            "1,1.7,9", "1,0,10009", "1,90,109", "1,0,9", "2,88,9", "1,50,20009", "1,2,1209",
        )
        + "end data\n",
        "ireland": "Station Name: A\nLatitude:45.5  ,Longitude: -0.75\n\ndate:  -  00 to 00 utc\n"
        "date,ind,maxtp,ind,rain,wdsp\n"
        + _days("0{}-jan-2000,1,-0.1,{},3", "0,1.5", "2,0.0", "2,40", "0, ", "4,4"),
        "usgs": "# note\nagency_cd\tsite_no\tdatetime\t515_00060_00003\t515_00060_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\n"
        + _days("USGS\t0333\t2000-01-0{}\t{}", "429\tA", "Ice\tP", "9999\tA:e"),
        "camels": " 44.82\n 133.00\n 587675987\nYear Mnth Day Hr dayl(s) prcp(mm/day) tmax(C)\n"
        + _days("2000 01 0{} 12\t31185.97\t{}\t-0.10", 1.5, 0.0),
        "camels flow": _days("01022500 2000 01 0{}  {}", "255.00 A:e", "-999.00 M", "9999.00 A"),
        "climpact": _days("2000\t1\t{}\t{}\t-0.1\t-5", 0.3, -99.9, 2),
    }  # fmt: skip


@pytest.fixture(scope="session")
def rivers():
    """Made-up files of river flows and sea levels."""
    grdc = "# Date format: YYYY-MM-DD; YYYY-MM; YYYY; MM\n# GRDC-No.: 6100\n# Altitude (m): -999\n"
    grdc += "# Data Set Content: MEAN DAILY DISCHARGE\n# DATA\nYYYY-MM-DD;hh:mm; "
    gkd = "Messstellen-Name:;Köfering\nMessstellen-Nr.:;153\n\n"
    usgs = "# note\nagency_cd\tsite_no\t"
    return {
        "nrfa": "station,id,99001\ndataType,parameter,Flow\ndataType,units,m3/s\n"
        "data,first,2000-01-01\ndata,last,2000-01-04\n"
        + _days("2000-01-0{},{}", 1.5, "", "2.0,E", "0,M"),
        "grdc": f"{grdc}Original; Calculated; Flag\n"
        + _days(
            "2000-01-0{};--:--; {}",
            "78.0; -999.0; -999", "7.0; 80.0; 1", "-999.0; -999.0; -999", "900.0; -999.0; 99",
        ),
        "grdc, new": f"{grdc}Value\n" + _days("2000-01-0{};--:--; {}", "78.000", "-999.000"),
        "gkd": f'{gkd}"Tageswerte Abfluss [m³/s]"\nDatum;Mittelwert;Maximum;Minimum;Prüfstatus\n'
        + _days("2000-01-0{};{};0,4;0,1;Geprueft", "0,32", "", "0,30"),
        "gkd, levels": f'{gkd}Datum;"Wasserstand [cm]";Prüfstatus\n'
        '"2000-01-01 00:15";120;Rohdaten\n"2000-01-01 00:30";121;Rohdaten\n',
        "gesla": "# FORMAT VERSION 5.0 Web: https://gesla.org\n# TIME ZONE HOURS -2\n"
        "# NULL VALUE -88.8\n# COLUMN 1 Date yyyy/mm/dd\n#\n"
        + _days("2000/01/01 0{}:00:00 {}", "-0.5 1 1", "-88.8 0 1", "4.5 3 0", "1.25 2 1"),
        "usgs, 15 minutes": f"{usgs}datetime\ttz_cd\t7_00065\t7_00065_cd\t8_00060\t8_00060_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n"
        + "".join(
            f"USGS\t0333\t2019-11-03 01:{when}\t7.5\tA\t{flow}\tP\n"
            for when, flow in (("30\tEDT", 1), ("45\tEDT", 2), ("00\tEST", 3), ("15\tEST", "Ice"))
        ),
        "usgs peaks": f"#  Bm ... Month is not known\n{usgs}peak_dt\tpeak_va\tpeak_cd\tgage_ht\n"
        "5s\t15s\t10d\t8s\t33s\t8s\n"
        + "".join(
            f"USGS\t0333\t{row}\n"
            for row in (
                "1889\t9000\t7,Bm\t", "1960-00-00\t410\tBm\t", "1960-11-00\t520\tBd\t",
                "1962-09-30\t630\t\t", "1962-10-01\t300\t2,6\t3.5",
            )
        ),
        "nrfa peaks": "[STATION NUMBER]\n37020\n[END]\n[AM Details]\nYear Type,Water Year,Oct\n"
        "[End]\n[AM Rejected]\n1971,1972\n[END]\n[AM Values]\n26 Jan 1971,  9.5,  .440\n"
        "27 Jan 1972, 8.5, 1\n06 Dec 1972, 2.5, 1\n1974-10-01 08:45:00Z,4,1\n"
        "1974-10-01 09:00:00Z,5,-9999\n[END]\n",
    }  # fmt: skip

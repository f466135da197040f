"""Typed templates, separated by semicolons or lines.

`{kind}` is an expression of that kind, `{choice}` is one of CHOICES, and `{T}` and `{U}` are each one
kind, picked once for the template. A repeated `{=kind}` is the same expression each time.
"""


def split(templates: str) -> list[str]:
    return [part.strip() for line in templates.splitlines() for part in line.split(";") if part.strip()]


LITERALS = {
    "smallint": split("2::smallint; (-1)::smallint; 0::smallint"),
    "int": split("0; 1; 1; 2; 2; 3; 5; 10; (-1); (-7); 100"),
    "bigint": split("1::bigint; (-3)::bigint; 2147483648; 10000000000"),
    "numeric": split("0.0; 0.5; 1.0; 1.50; (-2.5); 0.001; 19.99; 100.0"),
    "real": split("0.1::real; 2.5::real; (-1)::real"),
    "float": split("0::float8; 0.1::float8; 2.5::float8; (-1)::float8; 'NaN'::float8; 'Infinity'::float8"),
    "text": split("''::text; 'a'::text; 'ab'::text; 'B'::text; ' '::text; 'é'::text; ','::text; 'a b c'::text"),
    "date": split("DATE '2024-02-29'; DATE '2023-12-31'; DATE '2024-01-01'; DATE '1999-01-31'"),
    "timestamp": split("TIMESTAMP '2024-01-01 00:00:00'; TIMESTAMP '2023-03-31 18:45:10.25'"),
    "timestamptz": split("TIMESTAMPTZ '2024-01-01 00:00:00+00'; TIMESTAMPTZ '2023-10-29 02:30:00+02'"),
    "interval": split("""
        INTERVAL '1 day'; INTERVAL '1 month'; INTERVAL '30 days'; INTERVAL '-1 year'; INTERVAL '36 hours'
        INTERVAL '1 month -2 days 03:04:05.5'; INTERVAL '90 minutes'"""),
    "bool": split("true; false"),
}

# Each of these stands for one of several kinds.
FAMILIES = {
    "integer": split("smallint; int; int; bigint"),
    "exact": split("smallint; int; bigint; numeric; numeric"),
    "number": split("smallint; int; bigint; numeric; real; float"),
    "moment": split("date; timestamp; timestamptz"),
    "printable": split("int; bigint; numeric; text; text; date; timestamp; timestamptz; bool"),
}

CHOICES = {
    "op": split("+; -; *"),
    "sign": split("+; -"),
    "bit": split("&; |; #"),
    "cmp": split("=; =; <>; <; <=; >; >="),
    "not": ["", "NOT "],
    "distinct": ["", "", "DISTINCT "],
    "direction": ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"],
    "small": split("-2; -1; 0; 1; 2; 3; 5"),
    "count": split("0; 1; 2; 3"),
    "positive": split("1; 2; 3"),
    "like": split(r"'a%'; '%b%'; '_'; '%'; ''; 'A_'; '%\%'; '%\_%'; '__%c'; '%ë'; 'ab'"),
    "regex": split(r"'^a'; 'b$'; '[a-c]+'; '\d+'; '\s'; 'a|b'; '(a)(b)?'; '^$'; '[^a]'; '[[:upper:]]'; 'b*'"),
    "similar": split("'a%'; '(a|b)%'; '_b_'; '[a-c]+'; '%[0-9]'"),
    "day_part": split("year; month; day; dow; isodow; doy; week; quarter; isoyear; decade; century; epoch"),
    "time_part": split("hour; minute; second; milliseconds; microseconds; epoch"),
    "unit": split("year; quarter; month; week; day; hour; minute; second; decade"),
    "zone": split("'UTC'; 'America/New_York'; 'Asia/Kolkata'; 'Europe/Berlin'"),
    "picture": split("""
        'YYYY-MM-DD'; 'HH24:MI:SS.MS'; 'Mon DD, YYYY'; 'FMMonth FMDDth'; 'IYYY-IW-ID'; 'Day DDD Q'
        'HH12:MI AM'; 'YY WW W D'"""),
    "digits": split("'999D99'; 'FM9990.00'; '9,999,999'; 'S0000'; '999.9MI'"),
}

ANY_KIND = split("""
    CASE WHEN {bool} THEN {T} ELSE {T} END; CASE WHEN {bool} THEN {T} WHEN {bool} THEN {T} END
    CASE {U} WHEN {U} THEN {T} ELSE {T} END; coalesce({T}, {T}); nullif({T}, {T})
    greatest({T}, {T}); least({T}, {T}, {T})""")

EXPRESSIONS = {
    "smallint": split("""
        {smallint} {op} {smallint}; {smallint} / nullif({smallint}, 0::smallint); - {smallint}; abs({smallint})
        {number}::smallint; {smallint} {bit} {smallint}"""),
    "int": split("""
        {int} {op} {int}; {int} {op} {smallint}; {int} / nullif({int}, 0); {int} % nullif({int}, 0); {int} / {int}
        - {int}; abs({int}); {number}::int; {bool}::int; {int} {bit} {int}; ~ {int}; {int} << {count}
        mod({int}, {positive}); gcd({int}, {int}); length({text}); octet_length({text}); ascii({text})
        position({text} IN {text}); strpos({text}, 'b'); {date} - {date}; {int}::text::int
        coalesce({smallint}, {int}); num_nulls({U}, {U}); cardinality(string_to_array({text}, ','))
        extract({day_part} FROM {date})::int; (ARRAY[{int}, {int}])[{small}]"""),
    "bigint": split("""
        {bigint} {op} {integer}; {integer} {op} {bigint}; {bigint} / nullif({integer}, 0); - {bigint}
        {bigint} % nullif({integer}, 0); abs({bigint}); {number}::bigint; {bigint} >> {count}
        CASE WHEN {bool} THEN {int} ELSE {bigint} END"""),
    "numeric": split("""
        {numeric} {op} {exact}; {exact} {op} {numeric}; {numeric} % nullif({exact}, 0); - {numeric}; abs({numeric})
        round({numeric}); round({numeric}, {small}); trunc({numeric}, {small}); ceil({numeric}); floor({numeric})
        sign({numeric}); {exact}::numeric; {number}::numeric(24,3); {exact}::numeric(8,1); coalesce({numeric}, 0)
        div({numeric}, nullif({numeric}, 0)); extract({day_part} FROM {moment})
        extract({time_part} FROM {timestamp}); extract({time_part} FROM {interval})"""),
    "real": split("{real} {op} {real}; - {real}; abs({real}); {number}::real; coalesce({real}, {int})"),
    "float": split("""
        {float} {op} {number}; {exact} {op} {real}; {float} / nullif({float}, 0); - {float}; abs({float})
        round({float}); trunc({float}); ceil({float}); floor({float}); sign({float}); sqrt(abs({float}))
        {number}::float8; coalesce({float}, {number}); date_part('{day_part}', {moment}); round({integer})"""),
    "text": split("""
        {text} || {text}; {text} || {printable}; {printable}::text; upper({text}); lower({text}); initcap({text})
        trim({text}); ltrim({text}, {text}); trim(TRAILING 'c' FROM {text}); reverse({text}); md5({text})
        substr({text}, {small}); substring({text} FROM {small} FOR {count}); substring({text} FROM {regex})
        left({text}, {small}); right({text}, {small}); lpad({text}, {small}, {text}); rpad({text}, {small})
        repeat({text}, {small}); replace({text}, {text}, {text}); translate({text}, 'abé', 'X')
        split_part({text}, {text}, {positive}); split_part({text}, ' ', -1); concat({printable}, {printable})
        concat_ws({text}, {printable}, {printable}); format('%s/%L', {printable}, {text}); quote_literal({text})
        regexp_replace({text}, {regex}, '-'); regexp_replace({text}, {regex}, '<\\&>', 'g'); {text}::varchar(2)
        overlay({text} PLACING {text} FROM {positive}); to_char({moment}, {picture}); to_char({exact}, {digits})
        string_to_array({text}, {text})::text; ARRAY[{text}, {text}]::text; to_json({printable})::text"""),
    "date": split("""
        {date} {sign} {smallint}; {date} + {small}; {moment}::date; {date}::text::date
        make_date(2024, {positive}, 28); to_date(to_char({date}, 'DD/MM/YYYY'), 'DD/MM/YYYY')"""),
    "timestamp": split("""
        {timestamp} {sign} {interval}; {date} {sign} {interval}; date_trunc('{unit}', {timestamp})
        {moment}::timestamp; {timestamptz} AT TIME ZONE {zone}; {timestamp}::timestamp(0)
        date_bin('15 minutes', {timestamp}, TIMESTAMP '2001-01-01'); coalesce({timestamp}, {date})"""),
    "timestamptz": split("""
        {timestamptz} {sign} {interval}; date_trunc('{unit}', {timestamptz}); date_trunc('{unit}', {date})
        {moment}::timestamptz; {timestamp} AT TIME ZONE {zone}; to_timestamp({int})"""),
    "interval": split("""
        {timestamp} - {timestamp}; {timestamptz} - {moment}; age({timestamp}, {timestamp}); age({date}, {date})
        {interval} {sign} {interval}; - {interval}; {interval} * {smallint}; {interval} / {positive}
        {interval} * 1.5; justify_hours({interval}); justify_interval({interval}); make_interval(days => {int})"""),
    "bool": split("""
        {U} {cmp} {U}; {U} {cmp} {U}; {U} {cmp} {U}; {number} {cmp} {number}; {exact} {cmp} {exact}
        {moment} {cmp} {moment}; {date} {cmp} '2024-01-01'; {text} {cmp} 'ab'; {number} {cmp} '1'
        {bool} AND {bool}; {bool} AND {bool}; {bool} OR {bool}; {bool} OR {bool}; NOT {bool}
        {U} IS {not}NULL; {bool} IS {not}TRUE; {bool} IS {not}FALSE; {U} IS {not}DISTINCT FROM {U}
        {U} {not}BETWEEN {U} AND {U}; {number} {not}BETWEEN SYMMETRIC {number} AND {number}
        {U} {not}IN ({U}, {U}); {number} {not}IN (0, 1, 2.5, 12); {exact} {not}IN (1, 2, NULL)
        {U} {cmp} ANY (ARRAY[{U}, {U}]); {U} {cmp} ALL (ARRAY[{U}, {U}]); ({int}, {U}) {cmp} ({int}, {U})
        {text} {not}LIKE {like}; {text} {not}ILIKE {like}; {text} LIKE {text}; {text} {not}SIMILAR TO {similar}
        {text} ~ {regex}; {text} !~* {regex}; starts_with({text}, {text}); {int}::boolean"""),
}

# Servers may round these differently, so they go straight to the result and nothing is computed from them.
INEXACT = split("""
    {numeric} / nullif({exact}, 0); {exact} / nullif({numeric}, 0); {exact} * 100.0 / {positive}; {float}::numeric
    sqrt(abs({numeric})); ln(nullif(abs({number}), 0)); log(nullif(abs({number}), 0)); power({number}, {count})
    exp(least({number}, 5)); cbrt({float}); atan({float})""")

# None of these depends on the order of its input. `{key:kind}` has one text form for values that are equal.
AGGREGATES = {
    "smallint": split("min({smallint}); max({smallint})"),
    "int": split("min({int}); max({int}); bit_or({int}); bit_and({int})"),
    "bigint": split("count(*); count(*); count({distinct}{U}); sum({distinct}{int}); sum({smallint}); max({bigint})"),
    "numeric": split("sum({numeric}); sum(DISTINCT {key:numeric}); sum({distinct}{bigint}); min({key:numeric})"),
    "real": split("min({real}); max({real})"),
    "float": split("min({float}); max({float})"),
    "text": split("min({text}); max({text})"),
    "date": split("min({date}); max({date})"),
    "timestamp": split("min({timestamp}); max({timestamp})"),
    "timestamptz": split("min({timestamptz}); max({timestamptz})"),
    "interval": split("sum({interval})"),
    "bool": split("bool_and({bool}); bool_or({bool}); every({bool})"),
}
ORDERED_AGGREGATES = split("""
    percentile_disc(0.5) WITHIN GROUP (ORDER BY {key:T}{direction}); mode() WITHIN GROUP (ORDER BY {key:T})""")
TEXT_AGGREGATES = split("string_agg({distinct}{=text}, ',' ORDER BY {=text}{direction})")
# Floats are summed without their signs: cancellation would let the order show in the first digits.
INEXACT_AGGREGATES = split("""
    avg({distinct}{exact}); avg({exact}); sum(abs({float})); avg(abs({float})); stddev_samp({exact})
    var_pop({exact}); variance({exact})""")

RANKS = split("rank(); dense_rank()")
POSITIONAL = split("""
    lag({T}); lead({T}, {count}); lag({T}, {small}, {T}); first_value({T}); last_value({T})
    nth_value({T}, {positive})""")

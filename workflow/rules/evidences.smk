TABLES = "tables/{key}.h5"
EVIDENCES = "evidences/{task}/{batch}.h5"


rule tables:
    """Tabulate the tuned likelihood's integrals for one prior."""
    output:
        tables=TABLES,
    log:
        "logs/tables/{key}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", TABLES),
        runtime=request("runtime", TABLES),
    params:
        command=command("build_tables.py"),
        plan=plan_file,
    message:
        "Building tables {wildcards.key}"
    shell:
        "exec {params.command:q} {params.plan:q} {output.tables:q} >{log:q} 2>&1"


SEARCH_TABLES = [] if launch.download else launch.plan.search_files()

# Most of a glitch family's job would be its imports, so a fresh run makes them all in one.
if SEARCH_TABLES and not any((launch.outdir / path).exists() for path in SEARCH_TABLES):

    use rule tables as search_tables with:
        output:
            tables=SEARCH_TABLES,
        log:
            str(log_file(SEARCH_TABLES[0])),
        resources:
            mem_mb=request("mem_mb", SEARCH_TABLES[0]),
            runtime=request("runtime", SEARCH_TABLES[0]),
        message:
            "Placing the bank and building the tables"

    ruleorder: search_tables > tables


rule evidence:
    """Sample one hypothesis on one batch of segments."""
    input:
        segments=lambda wildcards: segments_for(EVIDENCES.format(**wildcards)),
        tables=lambda wildcards: tables_for(EVIDENCES.format(**wildcards)),
        glitches=lambda wildcards: glitches_for(EVIDENCES.format(**wildcards)),
    output:
        evidences=EVIDENCES,
    log:
        "logs/evidences/{task}/{batch}.log",
    wildcard_constraints:
        task=r"(?!gaussian-)[^/]+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", EVIDENCES),
        runtime=request("runtime", EVIDENCES),
    params:
        command=command("compute_evidences.py"),
        plan=plan_file,
    message:
        "Evidence {wildcards.task} of {wildcards.batch}"
    shell:
        "exec {params.command:q} {params.plan:q} {output.evidences:q} >{log:q} 2>&1"


# A closed form: not worth an allocation.
use rule evidence as gaussian_evidence with:
    wildcard_constraints:
        task=r"gaussian-[^/]+",


localrules:
    gaussian_evidence,

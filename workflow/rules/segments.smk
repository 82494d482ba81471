SEGMENTS = "segments/{batch}.h5"


rule segments:
    """Condition or simulate one batch of segments. The realistic model also isolates them."""
    input:
        tables=lambda wildcards: search_tables_for(SEGMENTS.format(**wildcards)),
    output:
        segments=SEGMENTS,
    log:
        "logs/segments/{batch}.log",
    localrule: is_small()
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", SEGMENTS),
        runtime=request("runtime", SEGMENTS),
    params:
        command=command("build_segments.py"),
        plan=plan_file,
    message:
        "Building segments {wildcards.batch}"
    shell:
        "exec {params.command:q} {params.plan:q} {output.segments:q} >{log:q} 2>&1"

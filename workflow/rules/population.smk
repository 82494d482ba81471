HYPER_POSTERIOR = "hyper_posterior/{key}.h5"


rule hyper_posterior:
    """Fit the rates and populations to the context."""
    input:
        evidences=lambda wildcards: plan().evidence_files("context"),
        noise=lambda wildcards: ancient(plan().segment_files(plan().noise_role)),
    output:
        HYPER_POSTERIOR,
    log:
        "logs/hyper_posterior/{key}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", HYPER_POSTERIOR),
        runtime=request("runtime", HYPER_POSTERIOR),
    params:
        command=command("fit_population.py"),
        plan=plan_file,
    message:
        "Fitting the rates and populations"
    shell:
        "exec {params.command:q} {params.plan:q} {output:q} >{log:q} 2>&1"

CONTEXT = "context/{key}.h5"
HYPER_POSTERIOR = "hyper_posterior/{key}.h5"


rule context:
    """Gather the context's evidences, once for all the later stages."""
    input:
        evidences=lambda wildcards: plan().evidence_files("context"),
        scan=lambda wildcards: plan().scan_files(),
        noise=lambda wildcards: ancient(plan().noise_files()),
    output:
        context=CONTEXT,
    log:
        "logs/context/{key}.log",
    localrule: is_small()
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", CONTEXT),
        runtime=request("runtime", CONTEXT),
    params:
        command=command("gather_context.py"),
        plan=plan_file,
    message:
        "Gathering the context"
    shell:
        "exec {params.command:q} {params.plan:q} {output.context:q} >{log:q} 2>&1"


rule hyper_posterior:
    """Fit the rates and populations to the context."""
    input:
        context=lambda wildcards: unless_stored(plan().hyper_posterior, plan().gathered_context),
        noise=lambda wildcards: ancient(plan().noise_files()),
    output:
        hyper_posterior=HYPER_POSTERIOR,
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
        "exec {params.command:q} {params.plan:q} {output.hyper_posterior:q} >{log:q} 2>&1"

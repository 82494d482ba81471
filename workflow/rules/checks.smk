CHECKS = "checks/{key}.h5"


rule checks:
    """Test the model against the context, and each candidate against the model and the prior."""
    input:
        context=lambda wildcards: plan().gathered_context,
        hyper_posterior=lambda wildcards: plan().hyper_posterior,
        odds=lambda wildcards: plan().odds,
        evidences=lambda wildcards: plan().evidence_files("candidates"),
        segments=lambda wildcards: plan().segment_files(),
        scan=lambda wildcards: plan().scan_files(),
        tables=lambda wildcards: ancient(plan().search_files()),
    output:
        checks=CHECKS,
    log:
        "logs/checks/{key}.log",
    localrule: is_small() and not tried_beyond(launch.plan)
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", CHECKS),
        runtime=request("runtime", CHECKS),
    params:
        command=command("run_checks.py"),
        plan=plan_file,
    message:
        "Checking the model and the candidates"
    shell:
        "exec {params.command:q} {params.plan:q} {output.checks:q} >{log:q} 2>&1"

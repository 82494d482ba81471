ODDS = "odds/{key}.h5"


rule odds:
    """Score the candidates, and each context window without itself."""
    input:
        context=lambda wildcards: unless_stored(plan().odds, plan().gathered_context),
        hyper_posterior=lambda wildcards: plan().hyper_posterior,
        evidences=lambda wildcards: plan().evidence_files("candidates"),
        segments=lambda wildcards: ancient(plan().segment_files("candidates")),
    output:
        odds=ODDS,
    log:
        "logs/odds/{key}.log",
    localrule: is_small()
    conda:
        ENVIRONMENT
    resources:
        mem_mb=request("mem_mb", ODDS),
        runtime=request("runtime", ODDS),
    params:
        command=command("compute_odds.py"),
        plan=plan_file,
    message:
        "Computing the odds"
    shell:
        "exec {params.command:q} {params.plan:q} {output.odds:q} >{log:q} 2>&1"


checkpoint ranking:
    """Wait for the scan's ranking, from which the events to follow up are planned."""
    input:
        odds=lambda wildcards: unless_stored(plan().ranking, plan().ranking),
    output:
        ranked=touch(RANKED),
    log:
        "logs/ranking.log",
    localrule: True
    message:
        "Choosing the events to follow up"

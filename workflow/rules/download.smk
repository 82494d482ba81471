if launch.download:
    DOWNLOADED = str(launch.download.with_suffix(".downloaded"))
    DOWNLOAD_LOG = "logs/download.log"

    checkpoint download:
        """Fetch open data on the submit host, since compute nodes are often offline."""
        output:
            done=touch(DOWNLOADED),
        log:
            DOWNLOAD_LOG,
        localrule: True
        conda:
            ENVIRONMENT
        params:
            command=command("download_data.py"),
            settings=launch.download,
        message:
            "Downloading open data"
        shell:
            "exec {params.command:q} {params.settings:q} >{log:q} 2>&1"

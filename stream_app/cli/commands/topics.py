"""`sojourn topics`: what an installation needs of a Kafka cluster, and making it."""

from typing import TYPE_CHECKING

import click

from stream_app.cli.kafka_options import (
    BROKER_WAIT_S,
    ForeignTopicOptions,
    NewTopicOptions,
    kafka_options,
    topic_prefix_option,
)
from stream_app.cli.option_groups import option_groups

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster


@click.group("topics")
def command() -> None:
    """Show or create the Kafka topics, for a cluster where the workers may not create them."""


@command.command()
@topic_prefix_option
@option_groups(new_topics=NewTopicOptions, foreign=ForeignTopicOptions)
@click.option("--json", "as_json", is_flag=True, help="One JSON object, for a tool that applies it.")
@click.option("--broker", hidden=True, expose_value=False)  # so that the options of `create` can be tried here first
def plan(topic_prefix: str, new_topics: NewTopicOptions, foreign: ForeignTopicOptions, as_json: bool) -> None:
    """Print the topics, their settings, and the least ACLs of each role. It needs no broker."""
    import orjson

    from stream_app.runtimes.kafka.admin.roles import acls_by_role
    from stream_app.runtimes.kafka.admin.topics import DEFAULT_PARTITIONS, DEFAULT_REPLICAS

    topics = new_topics.build_topics(topic_prefix)
    partitions, replicas = topics.partitions or DEFAULT_PARTITIONS, topics.replication or DEFAULT_REPLICAS
    configs, roles = topics.configs(replicas), acls_by_role(topics, foreign.names(topics))
    if as_json:
        size = {"partitions": partitions, "replication": replicas}
        planned = [{"name": name, **size, "settings": settings} for name, settings in configs.items()]
        acls = {role: [acl._asdict() for acl in acls] for role, acls in roles.items()}
        click.echo(orjson.dumps({"topics": planned, "acls": acls}))
        return
    click.echo(f"Topics, each with partitions={partitions} and replication={replicas}")
    for name, settings in configs.items():
        click.echo(f"\n  {name}\n" + "\n".join(f"    {setting}={value}" for setting, value in settings.items()))
    click.echo("\nACLs to allow, by role. Read and Write bring Describe with them.")
    for role, allowed in roles.items():
        click.echo(f"\n  {role}\n" + "\n".join(f"    {it.operation:15}  {it.kind}  {it.name}" for it in allowed))


@command.command()
@kafka_options()
def create(cluster: "Cluster") -> None:
    """Create the topics that are missing, and check those that exist. It sets no ACL."""
    import asyncio

    from stream_app.runtimes.logs import configure_logs

    configure_logs()
    counts = asyncio.run(cluster.prepare(BROKER_WAIT_S))
    for name in cluster.topics.configs():
        click.echo(f"{name} is ready, with partitions={counts[name]}")

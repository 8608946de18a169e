import click
@click.command()
def sweep(): pass

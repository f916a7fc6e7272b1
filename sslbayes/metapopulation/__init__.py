from sslbayes.metapopulation._model import build
from sslbayes.metapopulation._totals import totals

#!/bin/sh
# Makes whichever of docker-compose.yml's secrets are missing, and replaces none.
#
#   scripts/generate_secrets.sh [NAME_OR_IP ...]    # what clients on other machines call this one
set -eu
cd "$(dirname "$0")/.."

fail() {
    echo "Error: $1" >&2
    exit 2
}

command -v openssl >/dev/null || fail "openssl is needed"

names=DNS:network,DNS:bids,DNS:clearing,DNS:prices,DNS:localhost,IP:127.0.0.1
for host; do
    case $host in
        "" | -* | *[!A-Za-z0-9.:-]* | *.*:*) fail "give host names or IP addresses, without ports" ;;
        *:*:*) names=$names,IP:$host ;;
        *:*) fail "give host names or IP addresses, without ports" ;;
        *[!0-9.]*) names=$names,DNS:$host ;;
        *) names=$names,IP:$host ;;
    esac
done
if [ -e secrets/server.crt ] && [ $# -gt 0 ]; then
    fail "secrets/server.crt exists; delete it to make one with these names"
fi

umask 077
mkdir -p secrets exchange/files
touch .env
chmod 700 secrets exchange
chmod 600 .env

for variable in POSTGRES_PASSWORD REDIS_PASSWORD; do
    if ! grep -q "^$variable=." .env; then
        password=$(openssl rand -hex 32)
        [ -z "$(tail -c 1 .env)" ] || echo >>.env
        echo "$variable=$password" >>.env
        echo "Made $variable in .env"
    fi
done

for file in secrets/operator.token secrets/service.token; do
    if [ ! -s $file ]; then
        openssl rand -hex 32 >$file
        echo "Made $file"
    fi
done

if [ ! -e secrets/server.crt ]; then
    said=$(openssl req -x509 -newkey rsa:2048 -nodes -days 365 -config /dev/stdin \
        -keyout secrets/server.key -out secrets/server.crt 2>&1 <<CONFIG
[req]
prompt = no
distinguished_name = subject
x509_extensions = extensions
[subject]
CN = Feedermarket
[extensions]
basicConstraints = critical,CA:FALSE
extendedKeyUsage = serverAuth
subjectAltName = $names
CONFIG
    ) || fail "openssl made no certificate: $said"
    cp secrets/server.crt secrets/ca.crt
    echo "Made secrets/server.crt, self-signed and valid for a year. Give clients secrets/ca.crt"
fi

# Compose mounts each file with its owner and mode, and the containers run as another user. On this
# machine it is the folder above that keeps others out.
chmod 644 secrets/*.token secrets/*.crt secrets/server.key
chmod 777 exchange/files

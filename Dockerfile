FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

WORKDIR /src
COPY requirements.lock ./
RUN python -m pip install -r requirements.lock
COPY pyproject.toml requirements-dev.lock README.md LICENSE NOTICE.md ./
COPY hourahead hourahead
COPY app app
COPY solver solver
COPY migrations migrations
# The larger lock pins what the extra adds.
RUN python -m pip install --constraint requirements-dev.lock ".[ac]"

RUN useradd --uid 10001 --create-home hourahead && install -d -o hourahead /data
USER hourahead
WORKDIR /data
ENV HOURAHEAD_DATA_DIR=/data

EXPOSE 8000
CMD ["hourahead", "serve", "--host", "0.0.0.0", "--port", "8000"]

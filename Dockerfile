# The image of every container of a deployment. See docs/containers.md.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# The folder wheels/ is optional, and COPY needs one source that exists.
COPY Dockerfile wheel[s] /wheels/
RUN ls /wheels/*.whl >/dev/null 2>&1 || command -v cc \
    || { apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev; }
COPY . /context
ARG EXTRAS
# Outside a checkout, `deeds compose` puts the project in source/.
# CuPy finds NVRTC and CUDA's headers only in a real environment.
RUN set -e; cd /context; if [ -d source ]; then cd source; fi; \
    if ls /wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels; fi; \
    set -- /wheels/deeds_dispatch-*.whl; [ -f "$1" ] || set -- .; \
    python3 -m venv --without-pip /opt/deeds; \
    python3 -m pip --python /opt/deeds/bin/python3 install --no-cache-dir --constraint requirements.lock \
        "$1${EXTRAS:+[$EXTRAS]}"; \
    /opt/deeds/bin/python3 -P launcher/containers/finish_image.py
# `deeds compose` puts the package of an algorithm that is not built in here.
RUN set -e; [ -d /context/compose/package ] || exit 0; cd /context/compose/package; \
    if ls /wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels; fi; \
    python3 -m pip --python /opt/deeds/bin/python3 install --no-cache-dir --requirement requirements.txt; \
    chmod -R a+rX site; cp -R site/. /opt/deeds/lib/python3*/site-packages/

FROM ${BASE_IMAGE}
# The host's files belong to a user whom the image cannot know. In place of root, a copy of chown has
# CAP_CHOWN (0) and one of cat has CAP_DAC_OVERRIDE (1). Neither starts in a container that drops these.
RUN mkdir /opt/capable && cp /bin/chown /bin/cat /opt/capable && python3 -c "import os, struct; \
[os.setxattr('/opt/capable/' + tool, 'security.capability', struct.pack('<5I', 0x2000001, 1 << bit, 0, 0, 0)) \
for bit, tool in enumerate(['chown', 'cat'])]"
COPY --from=build /opt/deeds /opt/deeds
ENV PATH=/opt/deeds/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["python3", "-P", "-m", "deeds.launcher.containers.entry"]

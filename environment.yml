name: epilib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.txt
      - jupyter==1.1.1
      - matplotlib==3.11.2
      - nbval==0.11.0
      - numpy==2.4.6 ; platform_machine != 'x86_64' or sys_platform != 'darwin'
      - papermill==2.7.0
      - scipy==1.17.1
      - --editable .

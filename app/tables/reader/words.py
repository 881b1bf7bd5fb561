"""The headers that every kind of file shares."""

from app.tables.cells import keys

UNDERLYING = (
    keys("underlying, underlying name, basiswert, sous-jacent, onderliggende waarde, ul"),
    keys("underlying asset, underlying isin, basiswert isin, onderliggende"),
    keys(
        "subyacente, activo subyacente, sottostante, instrument bazowy, underliggande, underliggande tillgång, "
        "相關資產, 相关资产, 掛鈎資產, 正股, 标的, 標的, 原資産, 対象原資産"
    ),
)
